import { RduxError } from '../../errors';
import { idLink } from '../components';
import { html, type Content, type Html } from '../html';
import type { View } from '../view';
import { LONGEST_REASON, type Command, type Target } from './command';

/** A form that asks for a reason, or a disabled button that says why. `effect` stands beside the form. */
export async function commandButton(
  view: View,
  command: Command,
  target: Target,
  effect?: Content,
): Promise<Html | undefined> {
  const { label, section, verb, hiddenBy } = command;
  const { id, consumer } = target;
  const refusal = view.readOnly && !hiddenBy ? undefined : await refusalOf(view, command, target);
  if (refusal && refusal.code === hiddenBy) return undefined;
  const obstacle = view.readOnly
    ? 'This dashboard is read-only.'
    : refusal && withoutOwnId(refusal.message, id);
  if (obstacle) {
    const why = `why-${verb}${encodeURIComponent(consumer ?? '')}`;
    return html`<div class="command">
      <button disabled aria-describedby="${why}">${label}</button>
      <p id="${why}" class="muted">${withActionLinks(view, obstacle)}</p>
    </div>`;
  }
  const prompt = `Reason to ${label.toLowerCase()}`;
  return html`<form class="command" method="post" action="${view.url(`/${section}/${id}/${verb}`)}">
    ${consumer !== undefined && html`<input type="hidden" name="consumer" value="${consumer}" />`}
    <input
      name="reason"
      required
      maxlength="${LONGEST_REASON}"
      aria-label="${prompt}"
      placeholder="${prompt}, kept in the record"
    />
    <button class="primary">${label}</button>
    ${effect && html`<p class="muted">${effect}</p>`}
  </form>`;
}

async function refusalOf(
  view: View,
  command: Command,
  target: Target,
): Promise<RduxError | undefined> {
  try {
    await command.check(view, target);
    return undefined;
  } catch (error) {
    if (error instanceof RduxError) return error;
    throw error;
  }
}

/** The page is about this record, so its id says nothing. */
export function withoutOwnId(message: string, id: string): string {
  return message
    .replace(new RegExp(`^(Action|Process) ${id}`), 'It')
    .replace(`action ${id}`, 'this action');
}

/** So that the action in the way is one click off. */
export function withActionLinks(view: View, text: string): Content {
  return text
    .split(/(?<=action )([\da-f-]{36})/)
    .map((part, index) => (index % 2 === 1 ? idLink(view, 'actions', part) : part));
}
