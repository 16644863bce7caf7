import type { Driver } from '../drivers/driver';
import { postgresCodec } from './postgres-codec';
import { sqliteCodec } from './sqlite-codec';
import type { Codec } from './values';

export function codecFor(driver: Driver): Codec {
  return driver.dialect.name === 'postgres' ? postgresCodec(driver) : sqliteCodec;
}
