export { createProjector } from './projector.ts';
