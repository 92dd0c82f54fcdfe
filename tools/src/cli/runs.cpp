#include "tools/src/cli/runs.hpp"

#include <fmt/core.h>

#include "data/src/yaml_settings.hpp"
#include "models/src/torch/probed_model.hpp"
#include "tools/src/report/report.hpp"

namespace r2b2 {

void complete_run(RunOptions& run, const std::string& command,
                  const std::map<std::string, std::string>& checksums, const Invocation& call) {
  run.monitor = call.console.monitor();
  run.checksums.insert(checksums.begin(), checksums.end());
  if (run.out.empty()) {
    std::string identity = to_yaml(call.settings);
    for (const auto& [name, checksum] : run.checksums) {
      identity += checksum;
    }
    run.out = fmt::format("results/{}-{}", command, sha256(identity).substr(0, 8));
    if (const Shard shard = Shard::parse(run.shard); !run.shard.empty() && !shard.from_slurm) {
      run.out /= shard.folder();
    }
  }
}

Provenance provenance_of(const Invocation& call) {
  return {call.settings, {{"libtorch", torch_version()}}};
}

void publish(const RunRecord& record, Console& console) {
  const Report report = report_of(record);
  save_report(record, report);
  if (record.header.contains("shard")) {
    console.message(fmt::format("this is only shard {}. 'r2b2 report' merges the shards.",
                                record.header["shard"].get<std::string>()));
  }
  console.result(fmt::format("{}\nReport: {}\n", report.text,
                             printable((record.folder / "report.html").string())),
                 to_text(report.summary, 2));
}

}  // namespace r2b2
