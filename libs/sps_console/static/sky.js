// A click on the sky's map asks about that position, by the inverse of Mollweide's projection.

document.addEventListener("click", (event) => {
  const map = event.target.closest("#map");
  if (!map) return;
  const at = new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
  const x = at.x / map.dataset.scale, y = -at.y / map.dataset.scale;
  if (x * x / 4 + y * y >= 1) return;
  const theta = Math.asin(y), query = new URLSearchParams(location.search);
  const lat = Math.asin((2 * theta + Math.sin(2 * theta)) / Math.PI) * 180 / Math.PI;
  for (const name of ["ra", "dec", "target"]) query.delete(name);
  query.set("lon", (180 - 90 * x / Math.cos(theta)).toFixed(2));
  query.set("lat", lat.toFixed(2));
  location.search = query;
});
