// The charts of the series or group that the reader has chosen.

function drawChoice() {
  byId("charts").replaceChildren();
  for (const { title, layers } of data[byId("choice").selectedIndex]) {
    const holder = html("div", {});
    byId("charts").append(html("figure", {}, holder));
    chart(holder, { x: { dates: true }, y: { title }, layers, height: 280 });
  }
}

byId("choice").onchange = drawChoice;
onResize(drawChoice);
drawChoice();
