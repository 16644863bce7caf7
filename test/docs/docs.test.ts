import { existsSync, readFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect } from 'chai';
import { RduxError } from 'rdux';
import { runCli } from '../support/cli';
import { compile, root } from '../support/typescript';

// What the snippets take for granted.
const SETTING = `
import type { Express, Request } from 'express';
import type { Knex } from 'knex';
import { defineAction, defineEntity, defineEvent, ok, type Definition, type Runtime } from 'rdux';
import { z } from 'zod';
const given = {
  createTask: defineAction({ name: '', input: z.object({ title: z.string() }), call: () => ok() }),
  createUser: defineAction({ name: '', input: z.object({ email: z.string() }), call: () => ok({ id: 1 }) }),
  openAccount: defineAction({ name: '', input: z.object({ user_id: z.number() }), call: () => ok({ id: '' }) }),
  charge: defineAction({ name: '', input: z.object({ account: z.string(), cents: z.number() }), call: () => ok() }),
  users: defineEntity<User>({ name: '', table: '' }),
  userCreated: defineEvent({ name: '', data: z.object({ email: z.string() }) }),
};
declare global {
  interface User { id: number; name: string }
  const app: Express, req: Request, knex: Knex, runtime: Runtime, user: User, definitions: Definition[];
  const { createTask, createUser, openAccount, charge, users, userCreated }: typeof given;
  const gateway: { saveCard(source: string): Promise<string>; charge(card: string, cents: number): Promise<string>; refund(charge: string): Promise<void> };
  const mailer: { send(to: string, options: { signal: AbortSignal }): Promise<void> };
  function isAdmin(req: Request): boolean;
}`.replace(/const \{ (.*) \}: typeof given;/, (_, names) =>
  names
    .split(', ')
    .map((name) => `const ${name}: typeof given.${name};`)
    .join(' '),
);

const pages = [
  'README.md',
  ...readdirSync(join(root, 'docs'))
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];
const read = (page) => readFileSync(join(root, page), 'utf8');
const blocks = (page, language) =>
  [...read(page).matchAll(new RegExp(`^\`\`\`${language}\n(.*?)^\`\`\``, 'gms'))].map(
    ([, code]) => code,
  );

describe('the docs', () => {
  it('have code that compiles', () => {
    const snippets = pages.flatMap((page) =>
      blocks(page, 'ts').map((code, n) => [`${page}.${n + 1}.ts`, `${code}\nexport {};`]),
    );
    expect(snippets.length).to.be.above(25);
    const errors = compile({ 'setting.ts': SETTING, ...Object.fromEntries(snippets) });
    expect(
      Object.entries(errors)
        .filter(([, found]) => found.length > 0)
        .join('\n'),
    ).to.equal('');
  });

  it('use only commands and flags that exist', async () => {
    const lines = pages
      .flatMap((page) => blocks(page, 'sh'))
      .join('')
      .matchAll(/npx rdux ((?:generate )?\S+)(.*)/g);
    const flags = new Map();
    for (const [, command, rest] of lines)
      flags.set(command, [...(flags.get(command) ?? []), ...(rest.match(/--[\w-]+/g) ?? [])]);
    expect(flags.size).to.be.above(4);
    for (const [command, used] of flags) {
      const { stdout } = await runCli([...command.split(' '), '--help']);
      for (const text of [`Usage: rdux ${command}`, ...used]) expect(stdout).to.include(text);
    }
  });

  it('have links that lead somewhere', () => {
    const anchors = (page) =>
      [...read(page).matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w ]/g, '')
          .replaceAll(' ', '-'),
      );
    for (const page of pages) {
      for (const [link, file, anchor] of read(page).matchAll(
        /\]\((?!https?:)([^)#]*)(?:#([^)]+))?\)/g,
      )) {
        const target = file ? join(dirname(page), file) : page;
        expect(existsSync(join(root, target)), `${page}: ${link}`).to.equal(true);
        if (anchor) expect(anchors(target), `${page}: ${link}`).to.include(anchor);
      }
    }
  });

  it('list every error code with its status', () => {
    const listed = [...read('docs/errors.md').matchAll(/^\| `(\w+)` +\| (\d+)/gm)].map(
      ([, code, status]) => [code, Number(status)],
    );
    const codes = [...read('src/errors.ts').matchAll(/^ {2}([A-Z_]+): \d+,/gm)].map(
      ([, code]) => code,
    );
    expect(listed).to.deep.equal(codes.map((code) => [code, new RduxError(code, '').status]));
    expect(codes).to.include('NOT_FOUND');
  });
});
