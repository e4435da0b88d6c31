// Numbers and times for people. Times are in the site's zone, never the browser's.

const digits = (value, options) => (Math.abs(value) < 5e-4 ? 0 : value).toLocaleString("en", options).replace("-", "−");

export const number = (value) =>
  digits(value, Math.abs(value) >= 100 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 3 });

export const money = (amount, currency) =>
  `${digits(Math.abs(amount) < 0.005 ? 0 : amount, { minimumFractionDigits: 2, maximumFractionDigits: 2 })} ${currency}`;

export const count = (amount, noun) => `${amount.toLocaleString("en")} ${noun}${amount === 1 ? "" : "s"}`;

const local = (instant, timeZone, options, locale = "en-GB") =>
  new Date(instant * 1000).toLocaleString(locale, { timeZone, ...options });
const CLOCK = { hour: "2-digit", minute: "2-digit", timeZoneName: "short" };

export const clock = (instant, zone) => local(instant, zone, CLOCK);
export const moment = (instant, zone) => local(instant, zone, { day: "numeric", month: "short", year: "numeric", ...CLOCK });
/** As YYYY-MM-DD, which is how Swedish writes it. */
export const isoDay = (instant, zone) => local(instant, zone, { dateStyle: "short" }, "sv");

export function age(seconds) {
  const [unit, size] = [["d", 86400], ["h", 3600], ["min", 60]].find(([, size]) => seconds >= 2 * size) ?? ["s", 1];
  return `${Math.max(0, Math.round(seconds / size))} ${unit}`;
}

export const capitalised = (text) => text.charAt(0).toUpperCase() + text.slice(1);
