import { mkdtempSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import express from 'express';
import { dashboard } from 'rdux/dashboard';
import request from 'supertest';
import { runCli, startCli } from '../support/cli';
import { scratch } from '../support/databases';
import { eventually } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { tracks, withClockOff } from './shared';

const namesOf = (lines) =>
  lines
    .trimEnd()
    .split('\n')
    .map((line) => JSON.parse(line).name);

onEachDatabase("a row's history, as an operator sees it", (t) => {
  let runtime, cwd;
  const earlier = (task) => withClockOff(-3_600_000, task);
  beforeEach(async () => {
    cwd = mkdtempSync(join(scratch, 'history-'));
    writeFileSync(join(cwd, 'knexfile.js'), `module.exports = ${JSON.stringify(t.config)}`);
    runtime = t.runtime();
    await runtime.perform(tracks('one'));
    await earlier(() => runtime.perform(tracks('two')));
  });

  it('is in order across the pages of the dashboard, and in both exports', async () => {
    const app = express().use(dashboard({ runtime, authorize: () => true }));
    const first = await request(app).get('/actions?resource=account%231&limit=1').expect(200);
    const [, older] = /href="([^"]*cursor=[^"]*)"/.exec(first.text);
    const second = await request(app)
      .get(older.replace(/&(amp|#38);/g, '&'))
      .expect(200);
    expect([first, second].map(({ text }) => text.match(/>(one|two)</g))).to.deep.equal([
      ['>two<'],
      ['>one<'],
    ]);
    const csv = await request(app).get('/actions/export?resource=account%231').expect(200);
    expect(csv.text.match(/,(one|two),/g)).to.deep.equal([',two,', ',one,']);
    const { stdout, stderr } = await runCli(['export', '--resource', 'account#1'], { cwd });
    expect([namesOf(stdout), stderr, t.logs]).to.deep.equal([['one', 'two'], '', []]);
  });

  it('is followed in order, with what was stored long ago or has a clock that is behind', async () => {
    const stored = await earlier(() => runtime.store(tracks('stored')));
    const follower = startCli(['log', '-f', '--json', '--limit', '1', '--resource', 'account#1'], {
      cwd,
    });
    t.onClose(() => follower.child.kill());
    await eventually(() => follower.stdout.includes('"two"'));
    await runtime.perform(tracks('three'));
    await runtime.run(stored.id);
    const { action } = await earlier(() => runtime.perform(tracks('behind')));
    await eventually(() => follower.stdout.includes('"behind"'));
    await runtime.revert(action.id);
    await eventually(() => follower.stdout.includes('behind.revert'));
    follower.child.kill('SIGINT');
    const { stdout } = await follower.ended;
    expect(namesOf(stdout)).to.deep.equal(['two', 'three', 'stored', 'behind', 'behind.revert']);
  });
});
