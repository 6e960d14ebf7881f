import type { Locator, Page } from 'playwright-core';
import { eventually } from './eventually.ts';

/** Waits until the element's text holds `expected`, and fails with the text that it had. */
export function shows(locator: Locator, expected: string | RegExp) {
  return eventually(async () => expect(await locator.innerText()).toMatch(expected), { intervalMs: 100 });
}

/** The console's parts, found as a screen reader finds them. */
export function consoleIn(page: Page) {
  const region = (name: string) => page.getByRole('region', { name, exact: true });
  const blog = region('Write a post');
  return {
    page,
    headline: page.getByRole('heading', { level: 1 }),
    pipeline: region('Pipeline'),
    views: region('Views'),
    failed: region('Failed events'),
    rows: region('Rows'),
    blog,
    stage: (name: string, state: string) => region('Pipeline').getByRole('listitem', { name: `${name}: ${state}` }),
    plot: (name: string) => page.getByRole('figure', { name }).getByRole('img'),
    press: (name: string, within: Page | Locator = page) => within.getByRole('button', { name, exact: true }).click(),
    async publish(title: string) {
      await blog.getByLabel('Title').fill(title);
      await blog.getByLabel('Author').fill('sam');
      await blog.getByRole('button', { name: 'Publish' }).click();
    },
  };
}
