// A node-opcua server on loopback, with a tag ns=2;s=NAME for each of `values`. It ends with its input.
// Settings: `interval` is the shortest publishing interval in ms, `limit` the most operations in one request, and
// `secure` has it offer only Basic256Sha256, to the certificates in pki/trusted/certs.
// Each line of input is {"changes": [[name, value, seconds or null, is good], ...]} or {"drop": true}.
const ua = require("node-opcua");
const { port, values, interval, limit, secure } = JSON.parse(process.argv[2]);

async function main() {
  if (interval) ua.Subscription.minimumPublishingInterval = interval;
  const server = new ua.OPCUAServer({
    port,
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverCertificateManager: new ua.OPCUACertificateManager({ rootFolder: "pki" }),
    securityPolicies: [secure ? ua.SecurityPolicy.Basic256Sha256 : ua.SecurityPolicy.None],
    securityModes: [secure ? ua.MessageSecurityMode.SignAndEncrypt : ua.MessageSecurityMode.None],
    serverCapabilities: { operationLimits: limit ? { maxMonitoredItemsPerCall: limit, maxNodesPerRead: limit } : {} },
  });
  await server.initialize();
  const space = server.engine.addressSpace;
  const plant = space.registerNamespace("plant");
  const tags = {};
  const set = (name, value, seconds, isGood) =>
    tags[name].setValueFromSource(
      { dataType: ua.DataType.Double, value },
      isGood ? ua.StatusCodes.Good : ua.StatusCodes.UncertainLastUsableValue,
      seconds ? new Date(Math.round(1000 * seconds)) : new Date(),
    );
  for (const [name, value] of Object.entries(values)) {
    const organizedBy = space.rootFolder.objects;
    tags[name] = plant.addVariable({
      organizedBy,
      browseName: name,
      nodeId: `s=${name}`,
      dataType: "Double",
      minimumSamplingInterval: 0,
    });
    set(name, value, null, true);
  }
  // Report every write, as a server does that is told of changes and needn't poll for them.
  server.on("request", ({ itemsToCreate }) => {
    for (const item of itemsToCreate ?? []) item.requestedParameters.samplingInterval = 0;
  });
  await server.start();
  console.log("ready");
  for await (const line of require("node:readline").createInterface({ input: process.stdin })) {
    const { changes = [], drop } = JSON.parse(line);
    for (const change of changes) set(...change);
    for (const session of drop ? Object.values(server.engine._sessions) : []) {
      for (const each of session.publishEngine.subscriptions) session.deleteSubscription(each.id);
    }
  }
  process.exit();
}

main();
