// In a case, S stands for a secret of 20 characters and C for a card's number.
export const F = '[FILTERED]';
export const S = 'k3Jq9ZxT7mWb2RvN8cYd';
export const C = '4242424242424242';

const filled = (value, secret, card) =>
  JSON.parse(
    JSON.stringify(value)
      .replace(/(?<=^|[^A-Za-z]|%3[AD]|\\n)S(?![A-Za-z])/g, secret)
      .replace(/"C(?=\\*")/g, `"${card}`),
  );

export const given = (value) => filled(value, S, C);
export const hidden = (value) => filled(value, F, F);
