// A night that never ran writes no page, so the last one must notice that it has grown old.

const now = new Date();
const today = Date.UTC(now.getFullYear(), now.getMonth(), now.getDate()) / DAY;
const [pageAge, well] = [today - data.written, document.querySelector(".lead.well")];
if (byId("old") && (pageAge > 1 || (well && today >= data.staleOn))) {
  byId("old").querySelector("span").textContent = pageAge > 1 ? `${plain(pageAge)} days` : "a day";
  byId("old").hidden = false;
  well?.replaceWith(
    html(
      "section",
      { class: "lead act" },
      html("p", { class: "level" }, "Action needed"),
      html("h1", {}, "This page is out of date."),
    ),
  );
}
