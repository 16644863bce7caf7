import { hash } from 'node:crypto';
import { expect } from 'chai';
import { CREATE_FIRST_ROUTINES } from '../../src/capture/postgres/routines';

describe('the migration `changes`', () => {
  it('makes the routines that it was released with', () => {
    const advice =
      'Databases that have run it keep the old text. See src/capture/postgres/routines.ts';
    expect(hash('sha256', CREATE_FIRST_ROUTINES).slice(0, 16), advice).to.equal('42fae6604a427260');
  });
});
