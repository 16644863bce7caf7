import { captureTables } from 'rdux/migrations';

export const definitions = [];

export async function beginCapture(runtime) {
  await runtime.migrate();
  await captureTables(runtime.db, { items: {} });
}
