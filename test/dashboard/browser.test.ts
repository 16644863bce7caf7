import { once } from 'node:events';
import { join } from 'node:path';
import { expect } from 'chai';
import { chromium } from 'playwright-core';
import { defineConsumer } from 'rdux';
import { createApp } from '../../example/app';
import { customerLocked } from '../../example/customers';
import { definitions } from '../../example/definitions';
import { seed } from '../../example/seed';
import { boom, newKey } from '../support/helpers';
import { browser as executablePath } from '../support/services';
import { onEachDatabase } from '../support/suite';

const QUIET = [
  '--disable-gpu',
  '--disable-quic',
  '--disable-background-networking',
  '--disable-component-update',
  '--disable-sync',
];

function suite(t) {
  let browser, page, home, complaints;
  before(async () => (browser = await chromium.launch({ executablePath, args: QUIET })));
  after(() => browser.close());

  beforeEach(async () => {
    await t.knex.migrate.latest({ directory: join(__dirname, '../../example/migrations') });
    const runtime = t.runtime({ register: definitions, keys: [newKey('k')] });
    await seed(runtime);
    await runtime.work().drain();
    const server = createApp(runtime).listen(0, '127.0.0.1');
    await once(server, 'listening');
    home = `http://127.0.0.1:${server.address().port}/rdux`;
    page = await browser.newPage();
    t.onClose(() => page.close().then(() => server.close()));
    complaints = [];
    page.on('console', (message) => complaints.push(message.text()));
    page.on(
      'request',
      (request) => request.url().startsWith(home) || complaints.push(request.url()),
    );
    await page.goto(home);
  });

  async function failConsumer() {
    const picky = defineConsumer({
      name: 'picky',
      on: [customerLocked],
      call: () => boom('The summary is locked'),
    });
    const runtime = t.runtime({ register: [picky] });
    const worker = runtime.work();
    await worker.drain().then(worker.stop);
    return (await runtime.events.find({ name: customerLocked.name })).items[0];
  }

  const follow = (name) => page.getByRole('link', { name, exact: true }).first().click();
  const card = (title) =>
    page.locator('section', { has: page.getByRole('heading', { name: title }) });

  it("filters, opens an action, reverts it by keyboard, and steps through an entity's history", async () => {
    await follow('Actions');
    await page.getByLabel('Name').fill('task.update');
    await page.getByLabel('Actor').fill('1');
    await page.keyboard.press('Enter');
    await page.waitForURL(/name=task\.update.*actorId=1/);
    expect(await page.locator('tbody tr').count()).to.equal(3);
    await follow('task.update');
    expect(await card('Changes to').innerText()).to.match(/status\s+open\s+done/);

    await page.getByLabel('Reason to revert').fill('Closed by mistake');
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: 'task.update.revert' }).waitFor();
    expect(await page.locator('.facts').innerText()).to.match(/support.*Closed by mistake/s);
    expect(await t.knex('tasks').where({ user_id: 1 }).orderBy('id').pluck('status')).to.deep.equal(
      ['done', 'done', 'open'],
    );

    for (const name of ['Entities', 'customer', 'customer#1']) await follow(name);
    expect(await card('What customer.locked changed').innerText()).to.match(
      /locked\s+false\s+true/,
    );
    await follow('← Earlier');
    await card('State at version 3').waitFor();
    await follow('← Earlier');
    expect(await card('State at version 2').innerText()).to.match(
      /North Shop Ltd.*shop@example\.com.*\[FILTERED\]/s,
    );
    expect(complaints).to.deep.equal([]);
  });

  it('previews a revert, follows its conflict to the row, and reverts once that is gone', async () => {
    const task = () => t.knex('tasks').where({ id: 6 });
    await task().update({ status: 'open' });
    for (const name of ['Actions', 'task.update', 'Preview the revert']) await follow(name);
    const preview = page.url();
    expect(await card('Conflicts').innerText()).to.match(/tasks#6\s+status/);
    await follow('tasks#6');
    expect(await card('This change').innerText()).to.match(/done\s+open.*outside any action/s);
    await follow('← Earlier');
    await card('This change').getByRole('link', { name: 'task.update' }).waitFor();
    expect(await card('The row after it').innerText()).to.match(/sign-up form\s+status\s+done/);

    await task().update({ status: 'done' });
    await page.goto(preview);
    expect(await card('Restore').innerText()).to.match(/status\s+done\s+open/);
    await page.getByLabel('Reason to revert').fill('Closed by mistake');
    await page.keyboard.press('Enter');
    await page.getByRole('heading', { name: 'task.update.revert' }).waitFor();
    expect([await task().pluck('status'), complaints]).to.deep.equal([['open'], []]);
  });

  it('finds the subscription that waits for its payment, and cancels it', async () => {
    await page.getByRole('link', { name: 'Waiting processes 1' }).click();
    expect(await page.locator('tbody').innerText()).to.match(
      /signal 'payment\.confirm' until \d{4}-/,
    );
    await follow('subscription.create');
    await page.getByLabel('Reason to cancel').fill('They rang to say so');
    await page.keyboard.press('Enter');
    await page.locator('.heading .cancelled').waitFor();
    expect(await card('Steps').innerText()).to.match(/(compensated.*){3}(pending.*){2}/s);
    expect(await t.knex('users').pluck('name'))
      .to.include('confirmed')
      .and.not.include('waiting');

    await follow('rdux.cancel');
    expect(await page.locator('.facts').innerText()).to.match(
      /support.*They rang to say so.*Cancels process/s,
    );
    expect(complaints).to.deep.equal([]);
  });

  it("skips a consumer's failing event", async () => {
    const { id } = await failConsumer();
    await page.reload();
    await follow('The summary is locked');
    await page.getByLabel('Reason to skip').fill('Entered by hand');
    await page.keyboard.press('Enter');
    await card('Skips').waitFor();
    expect((await t.actions({ name: 'rdux.skip' })).map(({ payload }) => payload)).to.deep.equal([
      { consumer: 'picky', eventId: id },
    ]);
    expect(complaints).to.deep.equal([]);
  });

  it('fits every page on a phone and on a desk', async () => {
    await failConsumer();
    const routes = {
      overview: [],
      actions: ['Actions'],
      action: ['Actions', 'task.update'],
      children: ['Actions', 'activity.switch'],
      failure: ['Actions', 'card.charge'],
      changes: ['Changes'],
      row: ['Actions', 'task.update', 'History'],
      preview: ['Actions', 'task.update', 'Preview the revert'],
      processes: ['Processes'],
      process: ['Processes', 'subscription.create'],
      enqueued: ['Actions', 'task.create'],
      cancel: ['Actions', 'rdux.cancel'],
      events: ['Events'],
      failing: ['Events', 'customer.locked'],
      event: ['Events', 'customer.created'],
      entities: ['Entities'],
      rows: ['Entities', 'customer'],
      entity: ['Entities', 'customer', 'customer#1'],
      jobs: ['Jobs'],
      job: ['Jobs', 'customer.welcome'],
    };
    for (const [name, links] of Object.entries(routes)) {
      await page.goto(home);
      for (const link of links) await follow(link);
      await page.waitForLoadState();
      for (const [width, colorScheme] of [
        [375, 'dark'],
        [1200, 'light'],
      ]) {
        await page.setViewportSize({ width, height: 760 });
        await page.emulateMedia({ colorScheme });
        expect(
          await page.evaluate('document.documentElement.scrollWidth'),
          `${name} at ${width}`,
        ).to.equal(width);
        if (process.env.SCREENSHOTS)
          await page.screenshot({
            path: join(process.env.SCREENSHOTS, `${name}-${width}.png`),
            fullPage: true,
          });
      }
    }
    expect(complaints).to.deep.equal([]);
  });
}

if (executablePath) onEachDatabase('the dashboard in a browser', suite);
