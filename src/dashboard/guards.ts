import type { Request } from 'express';

export const SECURITY_HEADERS = {
  // No script runs at all, and nothing comes from another host.
  'Content-Security-Policy':
    "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; " +
    "base-uri 'none'; frame-ancestors 'none'",
  'X-Content-Type-Options': 'nosniff',
  // With `no-referrer`, browsers would send `Origin: null` on the dashboard's own forms.
  'Referrer-Policy': 'same-origin',
  'Cache-Control': 'no-store',
};

/** A page can't forge these headers. A request that has neither is refused too. */
export function isSameOrigin(req: Request): boolean {
  const site = req.get('sec-fetch-site');
  if (site !== undefined) return site === 'same-origin';
  const origin = req.get('origin') ?? '';
  return URL.canParse(origin) && new URL(origin).host === req.get('host');
}

/** Another site's page, or the browser's guess at the next click, has asked for it. */
export function isUnasked(req: Request): boolean {
  const purpose = req.get('sec-purpose') ?? req.get('purpose') ?? '';
  return /-site$/.test(req.get('sec-fetch-site') ?? '') || purpose.includes('prefetch');
}
