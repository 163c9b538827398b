// Asks the dashboard's server for data, and says so on the page if that fails.

const POLL_MILLISECONDS = 1000;

/** Returns the JSON of one route, or throws an error that a person can read. */
export async function read(route, parameters = {}) {
  // The origin leaves out any password in the page's address, which fetch would refuse.
  const address = new URL(`api/${route}`, location.origin + location.pathname);
  address.search = new URLSearchParams(parameters);
  const response = await fetch(address).catch(() => {
    throw new Error("the dashboard has stopped, or cannot be reached");
  });
  const body = await response.json().catch(() => ({}));
  if (!response.ok) throw new Error(body.problem ?? `the dashboard answered ${response.status}`);
  return body;
}

/** Runs `refresh` for as long as the page is open. It returns or throws any problem to show. */
export async function poll(refresh) {
  const banner = document.getElementById("problem");
  let currentAt = null;
  for (let isFirst = true; ; isFirst = false) {
    if (isFirst || !document.hidden) {
      const problem = await refresh().catch((error) => error.message);
      if (!problem) currentAt = new Date();
      const age = currentAt ? ` This is the state at ${currentAt.toLocaleTimeString()}.` : "";
      banner.textContent = problem ? `Not updating: ${problem.replace(/\.$/, "")}.${age}` : "";
      banner.hidden = !problem;
    }
    await new Promise((resume) => setTimeout(resume, POLL_MILLISECONDS));
  }
}
