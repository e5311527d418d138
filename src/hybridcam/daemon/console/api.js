// Talking to the daemon.

const SILENCE_MS = 3000; // the daemon sends its status four times a second

export async function fetchFrom(path, options) {
  let answer;
  try {
    answer = await fetch(`/api/${path}`, options);
  } catch {
    throw new Error("The daemon does not answer.");
  }
  if (answer.status === 401) location.reload(); // to sign in again
  if (!answer.ok) throw new Error((await answer.json().catch(() => ({}))).detail ?? `Error ${answer.status}`);
  return answer;
}

export const withBody = (method, request) => ({ method, body: JSON.stringify(request), headers: { "Content-Type": "application/json" } });

export async function ask(path, method = "GET", request = undefined) {
  return (await fetchFrom(path, request ? withBody(method, request) : { method })).json();
}

export async function bitmapOf(path, options) {
  return createImageBitmap(await (await fetchFrom(path, options)).blob());
}

// Calls `onStatus` with null once the daemon falls silent: a pulled cable raises no error of its own.
// A hidden tab lets go of its stream, since a browser allows only six connections to a server.
export function follow({ onConnect, onStatus, onNotice }) {
  let source, watchdog;
  const expectNews = () => {
    clearTimeout(watchdog);
    watchdog = setTimeout(() => {
      onStatus(null);
      ask("status").catch(() => {}); // an event stream cannot tell that the token has changed
      connect();
    }, SILENCE_MS);
  };
  const connect = () => {
    source?.close();
    clearTimeout(watchdog);
    if (document.hidden) return;
    source = new EventSource("/api/events");
    source.onopen = onConnect;
    source.onerror = () => onStatus(null);
    source.addEventListener("status", (event) => {
      expectNews();
      onStatus(JSON.parse(event.data));
    });
    source.addEventListener("notice", (event) => onNotice(JSON.parse(event.data)));
    expectNews();
  };
  document.addEventListener("visibilitychange", connect);
  connect();
}
