import { digest } from '@readside/core';

/** Solace's limit. RabbitMQ's is 255. */
const MAX_TOPIC_BYTES = 250;

/** `<name>/events/<view>/<operation>`, and a level for each part of the key. A key that does not fit becomes a digest. */
export function eventTopic(name: string, view: string, operation: string, key: readonly string[] = []): string {
  const stem = `${name}/events/${view}/${operation}`;
  const topic = [stem, ...key.map(escapeLevel)].join('/');
  return topic.length <= MAX_TOPIC_BYTES ? topic : `${stem}/~${digest(key)}`;
}

/** Percent-encodes all but letters, digits, `_` and `-`. No level may be empty, so empty text is a lone `%`. */
function escapeLevel(text: string): string {
  const escaped = encodeURIComponent(text).replace(
    /[.!~*'()]/g,
    (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
  );
  return escaped || '%';
}
