// Keeps a page up to date. When the console tells of a change, the page is fetched again, and each
// part marked data-live is replaced if it differs. Text from the console is never read as HTML.

const RETRY_MS = 1000, SILENCE_MS = 12000, AGES_MS = 30000;
const served = new Map(liveParts(document).map((part) => [part.id, part.innerHTML]));
let news = null, heardAt = Date.now(), fetchedAt = Date.now(), socket;
let isFetching = false, isDue = false, shownDrafts = "[]";

function liveParts(page) {
  return [...page.querySelectorAll("[data-live]")];
}

export function utc(ms) {
  return new Date(ms).toISOString().replace(/\.\d+Z/, "Z");
}

// The plans that are being made, as the console last told of them.
export function drafts() {
  return news?.drafts ?? [];
}

// Fetch the page again. Calls during a fetch become one more fetch after it.
export async function refresh() {
  isDue = true;
  if (isFetching) return;
  isFetching = true;
  try {
    while (isDue) {
      isDue = false;
      const address = location.href, answer = await fetch(address);
      if (!answer.headers.get("Content-Type")?.startsWith("text/html")) throw new Error();
      const page = new DOMParser().parseFromString(await answer.text(), "text/html");
      if (address === location.href) show(page);
      isDue ||= isBehind();
    }
    fetchedAt = Date.now();
    sayOffline(false);
  } catch {
    fetchedAt = 0;
    sayOffline(true);
  } finally {
    isFetching = false;
  }
}

function show(page) {
  if (page.body.dataset.template !== document.body.dataset.template) return location.reload();
  const stops = (part) => [...part.querySelectorAll("a, button, [tabindex]")];
  for (const fresh of liveParts(page)) {
    const part = document.getElementById(fresh.id);
    if (served.get(fresh.id) === fresh.innerHTML) continue;
    served.set(fresh.id, fresh.innerHTML);
    const focused = stops(part).indexOf(document.activeElement);
    part.replaceChildren(...fresh.childNodes);
    stops(part)[focused]?.focus({ preventScroll: true });
  }
  document.title = page.title;
  Object.assign(document.body.dataset, page.body.dataset);
  document.dispatchEvent(new Event("sps:page"));
}

function isBehind() {
  const { revision, results } = document.body.dataset;
  const isPending = document.querySelector("[data-pending]");
  return Boolean(news && (news.revision > revision || (isPending && news.results > results)));
}

function sayOffline(isOffline) {
  const banner = document.getElementById("offline");
  if (isOffline && banner.hidden) {
    banner.querySelector("span").textContent =
      `The console has not answered since ${utc(heardAt).replace("T", " ").slice(0, 19)} UTC.`;
  }
  banner.hidden = !isOffline;
  document.getElementById("overall").hidden = isOffline;
}

function showDrafts() {
  const shown = JSON.stringify(drafts());
  if (shown === shownDrafts || !document.getElementById("drafts")) return;
  shownDrafts = shown;
  const lines = drafts().map(({ noun, id, steps, span: [start, , end] }) => {
    const line = document.createElement("p"), link = document.createElement("a");
    line.className = "status open";
    link.textContent = `${noun} ${id}`;
    link.href = `/timeline?from=${utc(1000 * start)}&to=${utc(1000 * end)}`;
    line.append(link, ` is being made${steps ? `: ${steps.toLocaleString("en")} steps so far` : ""}.`);
    return line;
  });
  document.getElementById("drafts").replaceChildren(...lines);
  document.dispatchEvent(new Event("sps:drafts"));
}

function listen(isAgain) {
  const path = document.getElementById("chart") ? "/live?steps=1" : "/live";
  const address = new URL(path, location.href.replace(/^http/, "ws"));
  const own = (socket = new WebSocket(address));
  own.onmessage = (message) => {
    [news, heardAt] = [JSON.parse(message.data), Date.now()];
    if (document.hidden) return;
    showDrafts();
    // A console that has restarted counts its revisions afresh.
    if (isAgain || isBehind() || heardAt - fetchedAt > AGES_MS) refresh();
    isAgain = false;
  };
  own.onclose = () => {
    [news, fetchedAt, own.onclose] = [null, 0, null];
    showDrafts();
    sayOffline(true);
    setTimeout(listen, RETRY_MS, true);
  };
}

function tick() {
  const [day, time] = utc(Date.now()).slice(0, 19).split("T");
  const clock = document.getElementById("clock"), minute = `${time.slice(0, 5)} UTC`;
  if (clock.textContent === `${day} ${minute}`) return;
  const date = Object.assign(document.createElement("span"), { textContent: `${day} ` });
  clock.replaceChildren(date, minute);
}

document.addEventListener("visibilitychange", () => {
  if (document.hidden) return;
  showDrafts();
  refresh();
});
document.addEventListener("click", async ({ target }) => {
  if (!target.matches("[data-copy]")) return;
  const code = target.previousElementSibling;
  getSelection().selectAllChildren(code);
  // The clipboard is offered only to pages from loopback or over HTTPS.
  const isCopied = await navigator.clipboard?.writeText(code.textContent).then(() => true, () => false);
  target.textContent = isCopied ? "Copied" : "Press Ctrl-C";
  setTimeout(() => (target.textContent = "Copy"), 2000);
});
setInterval(() => {
  tick();
  if (news && Date.now() - heardAt > SILENCE_MS) {
    socket.onclose();
    socket.close();
  }
}, 2000);
tick();
listen(false);
