// Numbers and times for people. Times are in the site's zone, never the browser's.

export const IDLE_KW = 0.0005;

const digits = (value, options) => (Math.abs(value) < IDLE_KW ? 0 : value).toLocaleString("en", options).replace("-", "−");

export const number = (value) =>
  digits(value, Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

export const figure = (value, decimals) => digits(value, { minimumFractionDigits: decimals, maximumFractionDigits: decimals });

export const power = (kw) => (Math.abs(kw) >= 10_000 ? `${number(kw / 1000)} MW` : `${number(kw)} kW`);
export const energy = (kwh) => `${power(kwh)}h`;
export const litres = (amount, isEstimate) => `${isEstimate ? "≈ " : ""}${number(amount)} litres`;
export const price = (value) => figure(value, Math.abs(value) >= 10 ? 1 : 3);

export const money = (amount, currency) =>
  `${figure(Math.abs(amount) < 0.005 ? 0 : amount, 2)} ${currency}`;

export const count = (amount, noun) => `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;

const local = (instant, timeZone, options, locale = "en-GB") =>
  new Date(instant * 1000).toLocaleString(locale, { timeZone, ...options });
const CLOCK = { hour: "2-digit", minute: "2-digit", timeZoneName: "short" };

export const clock = (instant, zone) => local(instant, zone, CLOCK);
export const moment = (instant, zone) => local(instant, zone, { day: "numeric", month: "short", year: "numeric", ...CLOCK });
/** As YYYY-MM-DD, which is how Swedish writes it. */
export const isoDay = (instant, zone) => local(instant, zone, { dateStyle: "short" }, "sv");

/** A time near `now`, with its weekday unless that is today's. */
export const soon = (instant, now, zone) =>
  local(instant, zone, { hour: "2-digit", minute: "2-digit", ...(isoDay(instant, zone) !== isoDay(now, zone) && { weekday: "short" }) });
/** From YYYY-MM-DD and YYYY-MM. */
export const day = (label) => local(Date.parse(label) / 1000, "UTC", { day: "numeric", month: "short", year: "numeric" });
export const month = (label) => local(Date.parse(label) / 1000, "UTC", { month: "long", year: "numeric" });

export function age(seconds) {
  const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / size))}\u00a0${unit}`;
}

/** An address, such as "farm/main", keeps its spelling. */
export const capitalised = (text) => (/^\S*\//.test(text) ? text : text.charAt(0).toUpperCase() + text.slice(1));
