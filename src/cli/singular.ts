// English singulars, for the names in starter code. A word that no rule knows stays as it is.

/** The first whose pattern matches the last word decides. */
const RULES: [plural: RegExp, singular: string][] = [
  [/(series|species|^news|^sms|^gps|^dns|^aws)$/, '$1'],
  [/people$/, 'person'],
  [/children$/, 'child'],
  [/^(wo|sales|chair|fire|post)?men$/, '$1man'],
  [/^mice$/, 'mouse'],
  [/^geese$/, 'goose'],
  [/^feet$/, 'foot'],
  [/^teeth$/, 'tooth'],
  [/^criteria$/, 'criterion'],
  [/(ind|vert)ices$/, '$1ex'],
  [/(matr|append)ices$/, '$1ix'],
  [/(analys|diagnos|thes|synops|cris|^ax)es$/, '$1is'],
  [/(quiz)zes$/, '$1'],
  [
    /(status|^bus|bonus|campus|virus|census|corpus|syllabus|surplus|alias|canvas|atlas|bias|^gas|^lens)(es)?$/,
    '$1',
  ],
  [/(movie|cookie|zombie|calorie|selfie|rookie|smoothie|freebie|^[ptl]ie)s$/, '$1'],
  [/([^aeiou]|qu)ies$/, '$1y'],
  [/(cache|niche|tranche|^ache)s$/, '$1'],
  [/(ss|x|ch|sh|zz|hero|potato|tomato|echo|cargo|veto)es$/, '$1'],
  [/(shel|hal|wol|cal|^lea|loa|thie|scar)ves$/, '$1f'],
  [/(kni|wi|^li)ves$/, '$1fe'],
  [/(menu|sku|guru|cpu|gpu|bureau)s$/, '$1'],
  [/(ss|us|sis)$/, '$1'],
  [/(.)s$/, '$1'],
];

/** Changes only the last word of `order_statuses` or `OrderStatuses`, and keeps its letter case. */
export function singular(name: string): string {
  return name.replace(/[A-Z]?[a-z]+$|[A-Z]+$/, (word) => {
    const lower = word.toLowerCase();
    const rule = RULES.find(([plural]) => plural.test(lower));
    const one = rule ? lower.replace(...rule) : lower;
    return word === word.toUpperCase() ? one.toUpperCase() : word.charAt(0) + one.slice(1);
  });
}
