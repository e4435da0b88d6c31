// Keeps a view fresh, and says so when it cannot.
import { element, fill, notice } from "./dom.js";

const PAUSE_SECONDS = 5;
// A large fleet's status is slow to make, and the controller's time belongs to its cycle.
const PAUSE_PER_BUSY_SECOND = 5;
export const PATIENCE = { seconds: 20 };

const banner = document.getElementById("lost");

/** Call `refresh` now and then again and again, while `container` is on the page. Returns a way to call it at once. */
export async function keepFresh(container, refresh) {
  let timer;
  let freshAt = Date.now();
  let queue = Promise.resolve();
  const title = document.title;

  async function attempt() {
    clearTimeout(timer);
    if (!container.isConnected) return document.removeEventListener("visibilitychange", again);
    const began = Date.now();
    try {
      const alarm = await refresh();
      freshAt = Date.now();
      if (!container.isConnected) return;
      banner.hidden = true;
      document.title = alarm ? `⚠ ${alarm} · ${title}` : title;
    } catch (error) {
      if (!container.isConnected) return;
      if (error.status === 401) {
        const enter = element("button", { onclick: () => location.reload() }, "Enter the token");
        return fill(container, notice("warn", "Nothing can be shown without the token.", enter));
      }
      const minutes = Math.floor((Date.now() - freshAt) / 60_000);
      const staleness = minutes ? `${minutes} min old` : "out of date";
      const text = `Contact lost: ${error.message}. What you see is ${staleness}. Trying again…`;
      if (banner.textContent !== text) banner.textContent = text;
      banner.hidden = false;
      document.title = `⚠ Contact lost · ${title}`;
    }
    const busy = banner.hidden ? Date.now() - began : 0;
    timer = setTimeout(again, Math.min(60_000, Math.max(PAUSE_SECONDS * 1000, PAUSE_PER_BUSY_SECOND * busy)));
  }

  // One at a time, so that an old reply never lands on a newer one.
  const again = () => (queue = queue.then(attempt));
  // Browsers slow the timers of a hidden tab.
  document.addEventListener("visibilitychange", again);
  await again();
  return again;
}
