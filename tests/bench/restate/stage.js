// The benchmark's stage as a Restate workflow, with an awakeable for each callback.
import { createHmac } from "node:crypto";
import http from "node:http";
import http2 from "node:http2";
import * as restate from "@restatedev/restate-sdk";

const { PORT, INGRESS_URL, RECEIVER_URL, HMAC_KEY } = process.env;
const BATCHES = [[0, 1, 2], [3]];
// Cheaper than fetch.
const agent = new http.Agent({ keepAlive: true });

function deliver(task, webhook) {
  const body = JSON.stringify(webhook);
  const signature = createHmac("sha512", HMAC_KEY).update(body).digest("hex");
  const headers = { "content-type": "application/json", "x-tfc-task-signature": signature };
  return new Promise((resolve, reject) => {
    const answered = (reply) => (reply.resume().statusCode === 200 ? resolve() : reject(new Error("not delivered")));
    http.request(`${RECEIVER_URL}/${task}`, { method: "POST", agent, headers }, answered).on("error", reject).end(body);
  });
}

async function run(ctx) {
  const batches = [];
  for (const tasks of BATCHES) {
    const callbacks = tasks.map(() => ctx.awakeable());
    const webhook = ({ id }) => ({
      run_id: ctx.key,
      access_token: id,
      task_result_callback_url: `${INGRESS_URL}/restate/awakeables/${id}/resolve`,
      prior_results: batches.flatMap((batch) => batch.results),
    });
    // One journal entry for a whole batch, which is the cheapest way to send it.
    await ctx.run("deliver", async () => {
      await Promise.all(tasks.map((task, index) => deliver(task, webhook(callbacks[index]))));
    });
    const bodies = await restate.RestatePromise.all(callbacks.map(({ promise }) => promise));
    const results = bodies.map((body) => body.data.attributes);
    if (results.some((result) => result.status !== "passed")) {
      return { status: "failed" };
    }
    batches.push({ status: "passed", results });
  }
  return { status: "succeeded", stages: [{ status: "passed", batches }] };
}

const services = [restate.workflow({ name: "stage", handlers: { run } })];
http2.createServer(restate.createEndpointHandler({ services })).listen(Number(PORT), "127.0.0.1");
