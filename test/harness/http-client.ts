type Headers = Record<string, string>;

/** Calls the server at `base()`. A string or buffer is sent as it is, any other body as JSON. No status throws. */
export function httpClient(base: () => string) {
  async function request(method: string, path: string, body?: unknown, headers: Headers = {}) {
    const raw = body === undefined || typeof body === 'string' || Buffer.isBuffer(body);
    const merged = new globalThis.Headers(headers);
    if (body !== undefined && !merged.has('content-type')) merged.set('content-type', 'application/json');
    const response = await fetch(base() + path, { method, headers: merged, body: raw ? body : JSON.stringify(body) });
    const text = await response.text();
    const isJson = text !== '' && /\bjson\b/.test(response.headers.get('content-type') ?? '');
    return {
      status: response.status,
      headers: response.headers,
      text,
      body: isJson ? JSON.parse(text) : undefined,
      position: response.headers.get('readside-position'),
    };
  }

  return {
    get url() {
      return base();
    },
    request,
    get: (path: string, headers?: Headers) => request('GET', path, undefined, headers),
    /** A read that waits for `position`. */
    getAt: (path: string, position: string) => request('GET', path, undefined, { 'readside-min-position': position }),
    post: (path: string, body?: unknown, headers?: Headers) => request('POST', path, body, headers),
    put: (path: string, body: unknown, headers?: Headers) => request('PUT', path, body, headers),
    patch: (path: string, body: unknown, headers?: Headers) => request('PATCH', path, body, headers),
    delete: (path: string, headers?: Headers) => request('DELETE', path, undefined, headers),
  };
}
