import { currentCaller } from '../actions/caller';
import type { Core } from '../actions/core';

/** The work that calls `erase`. It can't end first, so a caller that waited for it would wait for ever. */
export interface Eraser {
  /** The ids of its actions, their first attempts and their process. */
  records: Set<string>;
  jobId: string | undefined;
}

export function currentEraser(core: Core): Eraser {
  const caller = currentCaller(core);
  const records = new Set<string>();
  for (let attempt = caller?.attempt; attempt; attempt = attempt.parent) {
    const { id, retryOf, processId } = attempt.row;
    for (const one of [id, retryOf, processId]) if (one) records.add(one);
  }
  const cause = caller?.meta.causedBy as { jobId?: string } | undefined;
  return { records, jobId: cause?.jobId };
}
