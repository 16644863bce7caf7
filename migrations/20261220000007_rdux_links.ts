import { defineMigration } from '../src/database/migration';

export const { up, down } = defineMigration(
  'links',
  ({ columnTypes: { uuid } }) => [
    `alter table rdux_action_resources add column commit_order bigint`,
    `alter table rdux_action_resources add column moment ${uuid}`,
  ],
  () => [
    `alter table rdux_action_resources drop column moment`,
    `alter table rdux_action_resources drop column commit_order`,
  ],
);
