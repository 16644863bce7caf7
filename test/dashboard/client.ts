import { expect } from 'chai';
import express from 'express';
import { dashboard } from 'rdux/dashboard';
import request from 'supertest';

const SAME_ORIGIN = { 'Sec-Fetch-Site': 'same-origin' };

export const textOf = (html) =>
  html
    .replace(/<[^>]*>/g, ' ')
    .replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code))
    .replace(/\s+/g, ' ');

/** With their paths below the dashboard's own. */
export const linksIn = (html) =>
  [...html.matchAll(/<a href="\/rdux([^"]*)"[^>]*>(.*?)<\/a\s*>/gs)].map(([, path, text]) => ({
    path: textOf(path),
    text: textOf(text).trim(),
  }));

/** Uses a dashboard over HTTP, as the member of staff 'sam'. */
export function clientOf(runtime, options = {}) {
  const settings = { runtime, authorize: () => true, readOnly: false, actor: () => 'sam' };
  const app = express().use('/rdux', dashboard({ ...settings, ...options }));
  async function html(path) {
    const { text } = await request(app).get(`/rdux${path}`).expect(200);
    expect(text, path).not.to.include('<script');
    return text;
  }
  return {
    html,
    get: (path) => request(app).get(`/rdux${path}`),
    read: async (path) => textOf(await html(path)),
    /** The verbs of the forms that can be sent. */
    offered: async (path) =>
      [...(await html(path)).matchAll(/method="post" action="[^"]*\/([^"]+)"/g)].map(
        ([, verb]) => verb,
      ),
    post: (path, fields = {}, headers = SAME_ORIGIN) =>
      request(app)
        .post(`/rdux${path}`)
        .set(headers)
        .type('form')
        .send({ reason: 'asked', ...fields }),
  };
}
