// A night that never ran writes no page, so the last one must notice that it has grown old.

const now = new Date();
const pageAge = Date.UTC(now.getFullYear(), now.getMonth(), now.getDate()) / DAY - data.written;
if (byId("old") && pageAge > 1) {
  byId("old").querySelector("span").textContent = plain(pageAge);
  byId("old").hidden = false;
}
