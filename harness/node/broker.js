// An aedes broker on loopback. It logs as Mosquitto does when it answers a subscription, and ends with its input.
const { port } = JSON.parse(process.argv[2]);
const broker = require("aedes")();
broker.on("subscribe", () => console.log("Sending SUBACK"));
require("node:net").createServer(broker.handle).listen(port, "127.0.0.1", () => console.log("ready"));
process.stdin.on("end", () => process.exit()).resume();
