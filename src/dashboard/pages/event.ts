import { eventsReader } from '../../entities/reader';
import { COMMANDS } from '../commands/all';
import { commandButton } from '../commands/button';
import { consumersFailingOn, type FailingConsumer } from '../commands/skip';
import { actor, card, errorLine, facts, heading, idLink, json, time } from '../components';
import { html, type Html } from '../html';
import { found, type Page, type View } from '../view';
import { actionRows } from './actions';
import { entityLink } from './events';

export const eventPage: Page = async (view) => {
  const reader = eventsReader(view.engine.catalog, { asStored: true });
  const event = found(await reader.get(view.param('id')), 'event');
  const failing = await consumersFailingOn(view.engine.core, event.id);
  const failures = await Promise.all(failing.map((one) => failureCard(view, event.id, one)));
  const skips = await view.runtime.actions.find({
    name: 'rdux.skip',
    payload: { eventId: event.id },
  });
  const body = html`${heading(event.name)}
    <section class="card">
      ${facts({
        Entity: entityLink(view, event),
        Actor: actor(view, event.meta),
        Time: time(event.createdAt),
        Action: idLink(view, 'actions', event.actionId),
        Position: event.position,
        Id: html`<code>${event.id}</code>`,
      })}
    </section>
    ${failures} ${skips.items.length > 0 && card('Skips', actionRows(view, skips.items, ''))}
    <div class="columns">
      ${card('Data', json(view, event.data, 'No data.'))}
      ${card('Meta', json(view, event.meta, ''))}
    </div>`;
  return { title: event.name, section: 'Events', body };
};

async function failureCard(
  view: View,
  id: string,
  { name, error }: FailingConsumer,
): Promise<Html> {
  const effect = 'This consumer goes on without it.';
  return card(
    html`Consumer <code>${name}</code> fails on it`,
    html`${facts({
        Attempts: error?.attempts,
        'Last error': errorLine(error) ?? 'Not kept, since an older event fails too.',
      })}
      <div class="commands">
        ${await commandButton(view, COMMANDS.skipEvent, { id, consumer: name }, effect)}
      </div>`,
  );
}
