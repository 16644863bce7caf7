// Preloaded, in the tests' child processes too: OpenTelemetry must patch pg before anything loads it.
const { PgInstrumentation } = require('@opentelemetry/instrumentation-pg');
const {
  InMemorySpanExporter,
  NodeTracerProvider,
  SimpleSpanProcessor,
} = require('@opentelemetry/sdk-trace-node');

const exporter = new InMemorySpanExporter();
const provider = new NodeTracerProvider({ spanProcessors: [new SimpleSpanProcessor(exporter)] });
provider.register();
new PgInstrumentation({ addSqlCommenterCommentToQueries: true }).setTracerProvider(provider);

module.exports = { exporter };
