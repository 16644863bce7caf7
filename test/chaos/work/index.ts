/**
 * Each kind of work brings any of:
 *
 * - `business`: what a client may be dealt. `send(customer)` does it, `share` is how often, and
 *   `slow` lets the client go on meanwhile.
 * - `coverage`: counts of what must have happened, or the run has not shown what it claims.
 * - `checks`: `find(run)` gives the faults, and each of `damages` makes one that it must notice.
 */
import * as answers from './answers';
import * as boards from './boards';
import * as charges from './charges';
import * as delivery from './delivery';
import * as erasure from './erasure';
import * as errors from './errors';
import * as orders from './orders';
import * as processes from './processes';
import * as pruning from './pruning';
import * as secrets from './secrets';
import * as stored from './stored';
import * as timeouts from './timeouts';
import * as transfers from './transfers';

const KINDS = [
  answers,
  transfers,
  delivery,
  stored,
  charges,
  timeouts,
  orders,
  processes,
  pruning,
  erasure,
  boards,
  secrets,
  errors,
];

const gather = (part) => Object.assign({}, ...KINDS.map((kind) => kind[part]));

export const BUSINESS = gather('business');
export const COVERAGE = gather('coverage');
export const CHECKS = gather('checks');
