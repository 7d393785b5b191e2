// Eclipse Tahu as an edge node, Plant/RTU, that also hears the group Water. One JSON value a line, both ways.
const readline = require("readline");
const client = require("sparkplug-client").newClient({
  serverUrl: process.argv[2], username: "", password: "", groupId: "Plant", edgeNode: "RTU",
  clientId: "tahu", keepalive: 300,
});
const plain = (_, value) => (value && typeof value.toNumber === "function" ? value.toNumber() : value);
const say = (event) => console.log(JSON.stringify(event, plain));

client.on("birth", () => client.subscribeTopic("spBv1.0/Water/#", { qos: 1 }, () => say({ topic: "ready" })));
client.on("ncmd", (payload) => say({ topic: "ncmd", ...payload }));
client.on("message", (topic, payload) => say({ topic, ...payload }));

const own = {
  skip: () => client.incrementSeqNum(),
  publish: (topic, payload) => client.client.publish(topic, Buffer.from(client.encodePayload(payload))),
};
readline.createInterface({ input: process.stdin }).on("close", () => process.exit()).on("line", (line) => {
  const [method, ...values] = JSON.parse(line);
  (own[method] || client[method]).apply(client, values);
});
