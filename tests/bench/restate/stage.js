// The benchmark's stage as a Restate workflow, with an awakeable for each callback.
import { createHmac } from "node:crypto";
import http from "node:http";
import http2 from "node:http2";
import * as restate from "@restatedev/restate-sdk";

const { PORT, INGRESS_URL, RECEIVER_URL, HMAC_KEY } = process.env;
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

// The real stage's policy and condition.
function judge(plan) {
  const deleted = plan.resource_changes.filter(({ change }) => change.actions.includes("delete"));
  const isDenied = deleted.some(({ type }) => type === "aws_s3_bucket");
  return { policies: [{ status: isDenied ? "failed" : "passed" }], needsGate: deleted.length > 0 };
}

async function run(ctx, { plan }) {
  const { policies, needsGate } = plan ? judge(plan) : { policies: [], needsGate: true };
  if (plan) {
    ctx.set("plan", plan);
  }
  const batches = [];
  for (const tasks of [Array(3).fill(plan ? "reads-plan" : "checker"), needsGate ? ["gate"] : []]) {
    const callbacks = tasks.map(() => ctx.awakeable());
    const webhook = ({ id }) => ({
      run_id: ctx.key,
      access_token: id,
      task_result_callback_url: `${INGRESS_URL}/restate/awakeables/${id}/resolve`,
      plan_json_api_url: `${INGRESS_URL}/stage/${ctx.key}/plan`,
      prior_results: batches.flatMap((batch) => batch.results),
    });
    // One journal entry for a whole batch, which is the cheapest way to send it.
    await ctx.run("deliver", async () => {
      await Promise.all(tasks.map((task, index) => deliver(task, webhook(callbacks[index]))));
    });
    const bodies = await restate.RestatePromise.all(callbacks.map(({ promise }) => promise));
    const results = bodies.map((body) => body.data.attributes).concat(batches.length ? [] : policies);
    if (results.some((result) => result.status !== "passed")) {
      return { status: "failed" };
    }
    batches.push({ status: "passed", results });
  }
  return { status: "succeeded", stages: [{ status: "passed", batches }] };
}

// Handed on as it is stored, without being parsed.
const { binary, empty } = restate.serde;
const plan = restate.handlers.workflow.shared({ input: empty, output: binary }, (ctx) => ctx.get("plan", binary));

const services = [restate.workflow({ name: "stage", handlers: { run, plan } })];
// In megabytes. Past it Node.js refuses new streams, and the default of 10 is less than the clients' plans together.
const options = { maxSessionMemory: 1024 };
http2.createServer(options, restate.createEndpointHandler({ services })).listen(Number(PORT), "127.0.0.1");
