const { request } = require('node:http');
const { json } = require('node:stream/consumers');

/** Sends JSON to one of the run's own servers, and gives the JSON that comes back. */
function post({ port, path = '/', agent = false, headers }, body) {
  const options = {
    host: '127.0.0.1',
    port,
    path,
    agent,
    method: 'POST',
    headers: { 'content-type': 'application/json', ...headers },
  };
  return new Promise((resolve, reject) => {
    request(options, (response) => json(response).then(resolve, reject))
      .on('error', reject)
      .end(JSON.stringify(body));
  });
}

module.exports = { post };
