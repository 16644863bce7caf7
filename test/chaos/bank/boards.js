// Work on captured tables, which has no `down` of its own.
const { defineAction } = require('rdux');
const { rearrange, scribble } = require('../../invariants/boards');

// Under this name it is pruned as soon as it has finished.
const sketch = defineAction({ ...rearrange, name: 'board.sketch' });
const SKETCHES = [sketch.name, `${sketch.name}.revert`];
/** The `ref` of the boards that every client writes to. */
const SHARED = 'shared';

module.exports = { SHARED, SKETCHES, effectful: [], others: [rearrange, sketch, scribble] };
