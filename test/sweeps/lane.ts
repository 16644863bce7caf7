// An OS process with a database of its own, which tries each series that it is sent.
import { takeOverTime } from './clock';
import { cutOff, isWorthCutting } from './cut';
import { interleave } from './pair';
import { pointsOf } from './points';
import { PostgresWire } from './postgres';
import { world } from './shop';
import { SqliteWire } from './sqlite';
import { Stage } from './stage';
import { verdict } from './verdict';

const { database, address, captures, ignoresNotes } = JSON.parse(process.argv[2]);
const stage = new Stage(
  new { postgres: PostgresWire, sqlite: SqliteWire }[database](address),
  captures,
);
const knownPoints = new Map();

async function pointsFor({ scene, first, cut, point, pick }) {
  const key = `${scene}: ${first}`;
  if (!knownPoints.has(key)) knownPoints.set(key, await pointsOf(stage, scene, first));
  const points = knownPoints
    .get(key)
    .filter((one) => (!point || one.point === point) && (!cut || isWorthCutting(cut, one.text)));
  return pick === undefined ? points : points.splice(Math.floor(pick * points.length), 1);
}

const describe = ({ operation, value, error }) =>
  `${operation}: ${error ? (error.code ?? error.message) : JSON.stringify(value?.ok ?? value?.status ?? value)}`;

/** Reports the case, and gives what `play` gave. */
async function tryCase(series, { point, text }, play, remark = '') {
  const name = `${series.name} @${point}`;
  process.send({ starting: name });
  const played = await play();
  if (!played) return void process.send({ tried: 'missed' });
  const faults = await verdict(stage, played.outcomes, { wasCut: Boolean(series.cut) });
  const failure = faults.length > 0 && {
    name,
    at: text,
    outcomes: played.outcomes.map(describe).join('; ') + remark,
    faults,
  };
  process.send({ tried: series.cut ? 'cuts' : 'interleavings', failure });
  return played;
}

async function trySeries(series) {
  for (const at of await pointsFor(series)) {
    const pair = (lingers) => () => interleave(stage, series, at.point, lingers);
    if (series.cut) await tryCase(series, at, () => cutOff(stage, series, at.point));
    else if ((await tryCase(series, at, pair(false)))?.performed)
      await tryCase(series, at, pair(true), ' (the second lingered in its performer)');
  }
}

takeOverTime();
world.ignoresNotes = ignoresNotes;
const opened = stage.open();
process.on('disconnect', () => process.exit());
process.on('message', async (series) => {
  await opened;
  await trySeries(series);
  process.send({ done: true });
});
