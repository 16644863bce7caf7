import { expect } from 'chai';
import { knexSnakeCaseMappers, Model } from 'objection';
import { ok } from 'rdux';
import { captureTables } from 'rdux/migrations';
import { ON_KNEX, ON_PG } from '../libraries/layers';
import { action, boom, refused } from '../support/helpers';
import { onEachDatabase } from '../support/suite';
import { captured, thereAndBack } from './projects';

onEachDatabase('automatic undo of what a library wrote', (t) => {
  const roundTrip = (runtime, rows, performer) => {
    const act = async () => (await runtime.perform(performer, {})).action.id;
    return thereAndBack({ runtime, rows, act });
  };
  const items = () => t.knex('items').orderBy('id');

  for (const [name, open] of Object.entries({ ...ON_KNEX, ...(t.postgres && ON_PG) })) {
    for (const transaction of [true, false]) {
      it(`covers ${name} and its transactions, with \`transaction: ${transaction}\``, async () => {
        await captureTables(t.knex, { items: { strict: true } });
        const runtime = t.runtime({ joinKnex: true });
        const layer = open(runtime, t.knex);
        const write = async () => {
          await layer.add('alone');
          await layer.transaction((tx) => layer.add('kept', tx));
          await layer.transaction((tx) => layer.add('lost', tx).then(boom)).catch(() => {});
          return ok();
        };
        await roundTrip(runtime, items, action('write', write, { down: 'auto', transaction }));
        expect((await items()).map((item) => item.name)).to.eql(['alone', 'kept']);
      });
    }
  }

  it("covers Objection's graph upsert, under mapped names", async () => {
    const { rows } = await captured(t);
    const knex = t.connect(knexSnakeCaseMappers());
    const runtime = t.runtime({ knex, joinKnex: true });
    class Task extends Model {
      static tableName = 'tasks';
    }
    class Project extends Model {
      static tableName = 'projects';
      static relationMappings = {
        tasks: {
          relation: Model.HasManyRelation,
          modelClass: Task,
          join: { from: 'projects.id', to: 'tasks.projectId' },
        },
      };
    }
    const graph = { id: 1, name: 'House', tasks: [{ id: 1, title: 'Mop' }, { id: 9 }] };
    const upsert = async () =>
      ok(await Project.query(knex).upsertGraph(graph, { insertMissing: true }));
    await roundTrip(runtime, rows, action('upsert', upsert, { down: 'auto' }));

    const [redo] = (await runtime.actions.find({ name: 'upsert' })).items;
    await knex('tasks').where({ id: 9 }).update({ projectId: 2 });
    const { conflicts } = await refused(runtime.revert(redo.id), 'REVERT_CONFLICT');
    expect(conflicts).to.eql([{ table: 'tasks', key: { id: 9 }, column: 'projectId' }]);
  });

  it("takes `down: 'auto'` from a class, or from its instances", async () => {
    await captureTables(t.knex, { items: {} });
    const runtime = t.runtime();
    class Add {
      async call(_, { db }) {
        return ok(await db('items').insert({ name: this.constructor.name }));
      }
    }
    class OnClass extends Add {
      static down = 'auto';
    }
    class OnInstance extends Add {
      down = 'auto';
    }
    for (const performer of [OnClass, OnInstance]) await roundTrip(runtime, items, performer);
  });
});
