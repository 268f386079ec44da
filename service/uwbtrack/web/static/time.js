// Times and durations as text.

/** Whether a time is on the calendar. A source's own clock may count from 0. */
export const isEpoch = (t) => t > 1e9;

export function hoursAndMinutes(seconds) {
  const minutes = Math.round(seconds / 60);
  if (seconds < 90) return `${Math.round(seconds)} s`;
  return minutes < 60 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

export const duration = (seconds) => (seconds < 172800 ? hoursAndMinutes(seconds) : `${Math.round(seconds / 86400)} d`);

/** The date is left out for today. */
export function clockTime(t) {
  if (!isEpoch(t)) return `${t.toFixed(1)} s`;
  const date = new Date(t * 1000);
  return date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString();
}
