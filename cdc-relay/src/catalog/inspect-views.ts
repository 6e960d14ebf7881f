import type { Config, Finding, ViewDefinition } from '@readside/core';
import { type Queryable, TableView, readTable, viewProblems } from '@readside/postgres';
import { publicationProblem, syncPublication } from '../source/publication.ts';

/** A configured view as Postgres has it now: bound to its table, or with the problems that prevent that. */
export interface InspectedView {
  definition: ViewDefinition;
  tableExists: boolean;
  view?: TableView;
  problems: Finding[];
  publicationRevision?: string;
}

/** Changes nothing. */
export async function inspectViews(db: Queryable, config: Config): Promise<InspectedView[]> {
  const inspected: InspectedView[] = [];
  for (const definition of config.views) {
    const table = await readTable(db, definition.table);
    const problems = viewProblems(definition, table, config.plugin);
    const view = table && problems.length === 0 ? new TableView(definition, table) : undefined;
    inspected.push({ definition, tableExists: table !== undefined, view, problems });
  }
  return inspected;
}

/** Under pgoutput, publishes the views' tables. A view whose table cannot be published gains that problem. */
export async function publishViews(
  db: Queryable,
  config: Config,
  inspected: InspectedView[],
): Promise<InspectedView[]> {
  if (config.plugin !== 'pgoutput') return inspected;
  const tables = inspected.flatMap(({ view }) => view?.table ?? []);
  const members = await syncPublication(db, config.name, tables);
  return inspected.map((entry) => {
    if (!entry.view) return entry;
    const { table } = entry.view;
    const member = members.find(({ oid }) => oid === table.oid);
    const problem = publicationProblem(config.name, table, member);
    return problem
      ? { ...entry, view: undefined, problems: [problem] }
      : { ...entry, publicationRevision: member?.revision };
  });
}
