// Holds the manifests on standard input to the schemas of Gateway API and the Prometheus Operator.
// The argument is the folder in which npm has installed them.
import { readFileSync } from "node:fs";
import { pathToFileURL } from "node:url";

const prefixes = {
  "gateway.networking.k8s.io/v1": "gateway-api/_schemas/IoK8sSigsGatewayApiApisV1",
  "monitoring.coreos.com/v1":
    "prometheus-operator/_schemas/ComGithubPrometheusOperatorPrometheusOperatorPkgApisMonitoringV1",
};
const packages = `${process.argv[2]}/node_modules/@kubernetes-models`;

for (const manifest of JSON.parse(readFileSync(0, "utf8"))) {
  const path = `${packages}/${prefixes[manifest.apiVersion]}${manifest.kind}.js`;
  const { validate } = await import(pathToFileURL(path));
  if (!validate(manifest)) {
    console.error(manifest.kind, JSON.stringify(validate.errors));
    process.exitCode = 1;
  }
}
