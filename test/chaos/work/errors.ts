// Workers have no client to tell, so a bug in one may show only in a record or a log line.
import { plantAction } from '../../invariants/plant';
import { parsed } from '../../invariants/state';
import { isPassing } from '../customer';

/** Besides what the bank throws on purpose: its timeouts, and the refusals that a revert can meet late. */
const EXPECTED_CODES = ['TIMED_OUT', 'ALREADY_REVERTED', 'REVERT_CONFLICT'];

/** Mistakes in code or SQL, and the cancel of a statement that reached someone who had time left. */
const SIGNS_OF_A_BUG =
  /TypeError|ReferenceError|is not a function|Cannot read prop|syntax error|violates|canceling statement|SQLITE_(ERROR|CONSTRAINT|MISUSE|INTERRUPT)|\(node:\d+\)/;

const isExplained = ({ code = 'no code', message }) =>
  message.startsWith('Rejected') || EXPECTED_CODES.includes(code) || isPassing({ code, message });

export const checks = {
  'no record or log line shows an error that nothing explains': {
    async find({ db, output }) {
      const failed = await db('rdux_actions').whereNotNull('error').select('id', 'name', 'error');
      const lines = output.join('').split('\n');
      return [
        ...failed.filter(({ error }) => !isExplained(parsed(error))),
        ...lines.filter((line) => SIGNS_OF_A_BUG.test(line)),
      ];
    },
    damages: [
      (run) => plantAction(run, { error: '{"code":"57014","message":"canceling statement"}' }),
      ({ output }) => output.push('\nrdux: Recovery failed: run.go is not a function\n'),
    ],
  },
};
