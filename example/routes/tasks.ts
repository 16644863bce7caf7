import { Router } from 'express';
import { switchActivity } from '../actions/activities';
import { createTask, updateTask } from '../actions/tasks';
import { taskHistory } from '../queries/history';
import { listTasks } from '../queries/tasks';
import { bodyOf, respond, undoable } from './http';

export const taskRoutes = Router()
  .get('/tasks', async (req, res) => {
    respond(res, await req.perform(listTasks, { ...req.query }, { records: { user: req.user } }));
  })
  .post('/tasks', async (req, res) => {
    respond(res, await req.perform(createTask, bodyOf(req), undoable(req)), 201);
  })
  .patch('/tasks/:id', async (req, res) => {
    respond(res, await req.perform(updateTask, bodyOf(req, req.params), undoable(req)));
  })
  .get('/tasks/:id/history', async (req, res) => {
    res.json(await taskHistory(req.rdux, req.params.id, req.user?.id));
  })
  .post('/activities/switch', async (req, res) => {
    respond(res, await req.perform(switchActivity, bodyOf(req), undoable(req)), 201);
  });
