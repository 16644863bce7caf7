const { payloadFor } = require('./work');

const MONTH_MS = 30 * 86_400_000;

/** Records as rdux writes them, spread over `spanMs` up to now. One in fifty has failed. */
async function fill(knex, count, spanMs = MONTH_MS) {
  const payload = {
    ...payloadFor(0),
    owner: { email: 'owner@example.com', password: '[FILTERED]' },
  };
  await knex.raw(
    `insert into rdux_actions (id, name, status, payload, payload_sanitized, error, meta, created_at, finished_at,
       actor_id, request_id, stream_key, commit_order)
     select (lpad(to_hex(ms), 12, '0') || '7' || substr(md5(n::text), 1, 3) || '8' || substr(md5(n::text), 4, 15))::uuid,
       'task.' || (n % 20), case when failed then 'failed' else 'ok' end, ?, true,
       case when failed then '{"name":"Error","message":"It failed"}'::jsonb end,
       jsonb_build_object('actorId', (n % 1000)::text, 'requestId', request), at, at, n % 1000, request,
       case when n % 10 = 1 then left(encode(sha256(convert_to('"user:' || n % 1000 || '"', 'utf8')), 'hex'), 32) end,
       case when not failed then nextval('rdux_commit_order') end
     from generate_series(1, ${count}) as n,
       lateral (select (${Date.now() - spanMs} + n::bigint * ${spanMs} / ${count}) as ms, n % 50 = 0 as failed, md5('r' || n)::uuid::text as request) as a,
       lateral (select to_timestamp(ms / 1000.0) as at) as b`,
    [JSON.stringify(payload)],
  );
  await knex.raw(
    `insert into rdux_action_resources select 'task', commit_order % 1000, id from rdux_actions where commit_order % 10 = 1`,
  );
  await knex.raw('vacuum analyze');
}

module.exports = { fill };
