// In a module rather than a file beside it, so that bundlers carry it along.

export const ICON = `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 24 24">
<rect width="24" height="24" rx="6" fill="#4f60e6"/>
<path d="M10 6 6.5 9.5 10 13M7 9.5h6.5a4 4 0 0 1 0 8H11" fill="none" stroke="#fff" stroke-width="2"
 stroke-linecap="round" stroke-linejoin="round"/></svg>`;

export const STYLESHEET = `
:root {
  --page: #f6f7f9; --card: #fff; --sunk: #f1f3f6; --line: #e0e4ea; --text: #1b2230; --muted: #5c677a;
  --accent: #3d4fd6; --on-accent: #fff; --good: #14703f; --bad: #b92531; --warn: #855400; --bar: #6675ea;
}
@media (prefers-color-scheme: dark) {
  :root {
    --page: #0f1218; --card: #171b24; --sunk: #1f2530; --line: #2b3240; --text: #e5e9f0; --muted: #9aa5b8;
    --accent: #9aa6ff; --on-accent: #0f1218; --good: #63d297; --bad: #ff8a91; --warn: #f0bd5e;
  }
}
* { box-sizing: border-box; }
body { margin: 0; background: var(--page); color: var(--text); font: 14px/1.5 system-ui, sans-serif; }
main, footer { max-width: 1200px; margin: 0 auto; padding: 20px; }
main { overflow-wrap: anywhere; }
footer, .muted, .preview, dt, th, label, summary, .empty { color: var(--muted); }
footer { padding-top: 0; font-size: 12px; }
h1 { margin: 0; font-size: 22px; }
h2 { margin: 0; font-size: 14px; }
a { color: var(--accent); text-decoration: none; }
a:hover { text-decoration: underline; }
:focus-visible { outline: 2px solid var(--accent); outline-offset: 2px; }
code, pre { font: 12.5px/1.5 ui-monospace, monospace; }
pre { margin: 0; padding: 14px 16px; max-height: 420px; overflow: auto; white-space: pre-wrap; }
time { white-space: nowrap; font-variant-numeric: tabular-nums; }
del, ins { padding: 1px 4px; border-radius: 4px; background: color-mix(in srgb, currentColor 10%, transparent); }
del, .wrong { color: var(--bad); }
ins { color: var(--good); text-decoration: none; }
.skip { position: absolute; left: -999px; padding: 14px; background: var(--card); }
.skip:focus { left: 0; }

.top { display: flex; flex-wrap: wrap; align-items: center; gap: 0 24px; padding: 0 max(20px, 50% - 580px); background: var(--card); border-bottom: 1px solid var(--line); }
.brand { display: flex; align-items: center; gap: 8px; padding: 10px 0; color: var(--text); font-size: 17px; font-weight: 700; }
.brand img { width: 22px; height: 22px; }
.top nav { display: flex; flex: 1; gap: 0 20px; }
.top nav a { padding: 15px 0 13px; border-bottom: 2px solid transparent; color: var(--muted); }
.top nav a[aria-current='page'] { border-color: var(--accent); color: var(--text); }
.heading { display: flex; flex-wrap: wrap; align-items: center; gap: 12px; margin-bottom: 16px; }
.tabs { display: flex; gap: 6px; margin-left: auto; }
.tabs a, .pager a { padding: 5px 12px; border: 1px solid var(--line); border-radius: 7px; background: var(--card); color: var(--text); }
.tabs a[aria-current='true'] { border-color: var(--accent); color: var(--accent); }
.pager { display: flex; justify-content: flex-end; gap: 8px; }

.card, .tile { border: 1px solid var(--line); border-radius: 10px; background: var(--card); }
.card { min-width: 0; margin-bottom: 16px; }
.card > header { display: flex; flex-wrap: wrap; justify-content: space-between; gap: 4px 12px; padding: 11px 16px; border-bottom: 1px solid var(--line); }
.columns, .split { display: grid; gap: 0 16px; grid-template-columns: 1fr 1fr; }
.split { grid-template-columns: 1fr 2fr; align-items: start; }
.tiles { display: grid; gap: 12px; margin-bottom: 16px; grid-template-columns: repeat(4, 1fr); }
.tile { display: grid; align-content: space-between; padding: 12px 16px; color: var(--muted); }
.tile:hover { border-color: var(--accent); text-decoration: none; }
.tile strong { color: var(--text); font-size: 24px; }
.tile.bad strong { color: var(--bad); }
.empty { margin: 0; padding: 28px 16px; text-align: center; }
.notice { margin: 0 0 16px; padding: 12px 16px; border: 1px solid var(--line); border-radius: 10px; background: var(--sunk); }
.notice.bad { border-color: color-mix(in srgb, var(--bad) 40%, transparent); background: color-mix(in srgb, var(--bad) 8%, var(--card)); }
.facts { display: flex; flex-wrap: wrap; gap: 12px 32px; margin: 0; padding: 14px 16px; }
table + .facts { border-top: 1px solid var(--line); }
dt, th, label { font-size: 12px; font-weight: 500; }
dd { margin: 0; }

table { width: 100%; border-collapse: collapse; }
th, td { padding: 9px 16px; text-align: left; vertical-align: top; }
th { white-space: nowrap; }
td { border-top: 1px solid var(--line); }
td:first-child { min-width: 15em; }
td[data-label='Steps'] { min-width: 11em; }

.ok, .done, .insert { --tone: var(--good); }
.failed, .dead, .stuck, .timed_out, .overdue, .delete { --tone: var(--bad); }
.interrupted, .waiting, .compensated, .reverted, .rolled_back, .outside { --tone: var(--warn); }
.cancelled, .skipped { --tone: var(--muted); }
.running, .update, .current { --tone: var(--accent); }
.badge { display: inline-block; padding: 1px 9px; border-radius: 99px; color: var(--tone, var(--muted)); background: color-mix(in srgb, currentColor 12%, transparent); font-size: 12px; font-weight: 600; white-space: nowrap; }
.dots i, .legend i { display: inline-block; width: 9px; height: 9px; margin-right: 4px; border-radius: 50%; background: var(--tone, var(--line)); }
.dots .skipped { background: none; border: 2px solid var(--tone); }
.legend { color: var(--muted); }
.legend i { margin-left: 8px; }
.legend .ok, .chart .ok { --tone: var(--bar); }

.chart { display: grid; gap: 6px 10px; padding: 20px 16px 12px; grid-template-columns: auto 1fr; color: var(--muted); font-size: 12px; }
.chart svg { width: 100%; height: 180px; overflow: visible; }
.chart line { stroke: var(--line); }
.chart rect { fill: var(--tone); }
.chart a:hover { opacity: 0.75; }
.scale, .ticks { display: flex; justify-content: space-between; white-space: nowrap; }
.scale { flex-direction: column; margin: -9px 0; text-align: right; }
.ticks { grid-column: 2; }

.tree { margin: 0; padding: 10px 16px; list-style: none; }
.tree li { padding: 4px 0; }
.tree .tree { margin: 4px 0 0 6px; padding: 0 0 0 16px; border-left: 1px solid var(--line); }
.timeline { margin: 0; padding: 16px 16px 2px 22px; list-style: none; }
.timeline li { position: relative; padding: 0 0 16px 20px; border-left: 2px solid var(--line); }
.timeline li:last-child { border-color: transparent; }
.timeline li::before { content: ''; position: absolute; top: 2px; left: -9px; width: 10px; height: 10px; border: 3px solid var(--card); border-radius: 50%; background: var(--tone, var(--line)); }
.timeline .current > a { font-weight: 700; }

.verbatim { white-space: pre-wrap; }
.token { padding: 0 5px; border: 1px dashed var(--muted); border-radius: 4px; color: var(--muted); font-size: 12px; font-style: italic; white-space: nowrap; }
mark { border-radius: 2px; background: color-mix(in srgb, currentColor 22%, transparent); color: inherit; font-weight: 600; }
.differences table, .state table { table-layout: fixed; }
.differences th:first-child, .state th:first-child { width: 24%; }
.differences del, .differences ins, .row del, .row ins { display: inline-block; max-width: 100%; text-decoration: none; vertical-align: top; }
.row > div { max-width: 100%; }
td details, dd details { font-size: 12px; }
td pre, dd pre { padding: 6px 0; color: var(--text); }
.differences + .facts { border-top: 1px solid var(--line); }
.notice.good { border-color: color-mix(in srgb, var(--good) 40%, transparent); background: color-mix(in srgb, var(--good) 8%, var(--card)); }
.card > .commands:first-child { border: 0; }
main > h2 { margin: 24px 0 12px; font-size: 16px; }

.filters { display: grid; gap: 10px; padding: 14px 16px; }
.fields { display: grid; gap: 10px; grid-template-columns: repeat(auto-fill, minmax(155px, 1fr)); }
details .fields { margin-top: 8px; }
summary { width: fit-content; cursor: pointer; }
label { display: grid; gap: 3px; }
input, select, button { min-width: 0; height: 34px; padding: 0 10px; border: 1px solid var(--line); border-radius: 7px; background: var(--card); color: var(--text); font: 14px system-ui, sans-serif; }
button { flex: none; padding: 0 16px; font-weight: 600; cursor: pointer; }
button.primary { border-color: var(--accent); background: var(--accent); color: var(--on-accent); }
button:disabled { background: var(--sunk); color: var(--muted); cursor: not-allowed; }
.buttons, .command { display: flex; align-items: center; gap: 12px; }
.commands { display: grid; gap: 10px; padding: 14px 16px; border-top: 1px solid var(--line); }
.command button { order: -1; min-width: 90px; }
.command input { flex: 1; width: 0; max-width: 420px; }
form.command button { order: 0; }
.command p { margin: 0; }

@media (max-width: 760px) {
  main { padding: 14px 12px; }
  .top { justify-content: space-between; padding: 0 12px; }
  .top nav { flex-basis: 100%; order: 1; flex-wrap: wrap; gap: 0 14px; font-size: 12.5px; }
  .top nav a { padding: 8px 0 10px; }
  .columns, .split { grid-template-columns: 1fr; }
  .history > .card { order: 1; }
  .fields, .tiles { grid-template-columns: 1fr 1fr; }
  form.command { flex-wrap: wrap; row-gap: 2px; }
  form.command p { flex-basis: 100%; }
  input, select { font-size: 16px; }
  thead { position: absolute; left: -9999px; }
  tr { display: block; padding: 8px 0; }
  tr + tr { border-top: 1px solid var(--line); }
  td { display: block; position: relative; padding: 2px 16px 2px 104px; border: 0; }
  td:empty { display: none; }
  td::before { content: attr(data-label); position: absolute; left: 16px; width: 82px; overflow: hidden; color: var(--muted); font-size: 12px; line-height: 21px; white-space: nowrap; text-overflow: ellipsis; }
}
`;
