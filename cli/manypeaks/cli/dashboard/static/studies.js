// Runs the list of studies.

import { showPanels } from "./dom.js";
import { poll, read } from "./server.js";

poll(async () => {
  const { panels, problem } = await read("studies");
  showPanels(panels);
  return problem;
});
