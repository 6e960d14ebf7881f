export { type InspectedView, inspectViews, publishViews } from './catalog/inspect-views.ts';
export { type FeedState, ensureFeedSlot, feedSlotName, readFeed, removeFeed } from './feed/feed-slot.ts';
export { createRelay } from './relay.ts';
export { type PluginProbe, probePlugin } from './source/plugin-probe.ts';
export { isForeignPublication, publicationProblem, readPublication } from './source/publication.ts';
export { type Server, readServer, serverProblems } from './source/server.ts';
export { type Slot, dropSlot, ensureSlot, explainSlotError, readSlot } from './source/slot.ts';
export { PgOutputDecoder } from './source/pgoutput.ts';
export { Wal2JsonDecoder } from './source/wal2json.ts';
