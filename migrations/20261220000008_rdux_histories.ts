import { defineIndexes } from '../src/database/indexes';

export const { up, down, config } = defineIndexes('histories', [
  {
    name: 'rdux_action_resources_order',
    table: 'rdux_action_resources',
    definition: `(type, resource_id, commit_order, moment)`,
  },
]);
