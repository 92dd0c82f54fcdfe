#include "runs/stored_run.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "data/support/files.hpp"
#include "data/support/json.hpp"
#include "data/support/text.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

/// In the order of RunKind.
constexpr std::array kCommands = {"evaluate", "play", "audit"};

/// Parses JSON. The result is not an object if the text is damaged, or nests so deep that a copy
/// would overflow the stack.
Json parsed(const std::string& text) {
  constexpr int kDeepest = 100;
  bool shallow = true;
  const auto keep = [&](int depth, Json::parse_event_t /*event*/, const Json& /*value*/) {
    shallow = shallow && depth <= kDeepest;
    return shallow;
  };
  Json json = Json::parse(text, keep, false);
  return shallow ? json : Json();
}

RunHeader header_from(const Json& json) {
  RunHeader header;
  const std::string command = json.at("command");
  const auto* const found = std::ranges::find(kCommands, command);
  if (found == kCommands.end()) {
    throw InputError(fmt::format("the run is from 'r2b2 {}', which this version doesn't have",
                                 printable(command)));
  }
  header.kind = static_cast<RunKind>(found - kCommands.begin());
  for (const auto& [name, value] : json.at("settings").items()) {
    header.settings.emplace_back(name, value.get<std::string>());
  }
  json.at("checksums").get_to(header.checksums);
  header.versions = json.value("versions", header.versions);
  header.about = json.value("about", header.about);
  if (json.contains("shard")) {
    header.shard = json.at("shard").get<std::string>();
  }
  return header;
}

/// In folders that Python or C++ wrote under 0.3.0, the input shape may be left open, and attacks
/// and defenses are spelled as they were typed. Data may have moved to another folder.
bool means_the_same(const std::string& name, const std::string& stored, const std::string& now) {
  const auto plain = [](const std::string& specs) {
    std::string text = canonical_name(specs);
    std::erase(text, '-');
    return text;
  };
  return stored == now || (name == "input-shape" && stored.empty()) ||
         (name == "dataset" && stored.starts_with('/') && now.starts_with('/') &&
          fs::path(stored).filename() == fs::path(now).filename()) ||
         ((name == "attack" || name == "defense") && plain(stored) == plain(now));
}

/// The stored settings, plus the values that 0.3.0 used for the settings that it did not store.
/// Settings that choose or change the images are covered by the images' checksum.
std::vector<std::pair<std::string, std::string>> with_implied(
    const RunHeader& stored, const std::map<std::string, std::string>& now) {
  auto settings = stored.settings;
  const std::map<std::string, std::string> known(settings.begin(), settings.end());
  const auto imply = [&](const std::string& name, const std::string& value) {
    if (now.contains(name) && !known.contains(name)) {
      settings.emplace_back(name, value);
    }
  };
  imply("gp-fit", "standardized");
  imply("input-name", "");
  imply("input-type", "");
  // Only runs of the command line stored "layout". A C++ caller could set a match radius without
  // storing it, so none is implied for such runs.
  if (known.contains("layout")) {
    imply("match-radius", "");
  }
  return settings;
}

}  // namespace

const char* command_of(RunKind kind) { return kCommands.at(static_cast<int>(kind)); }

StoredRun read_run(const fs::path& folder) {
  if (std::error_code ignored; !fs::exists(folder / kHeaderFile, ignored)) {
    throw InputError(
        fmt::format("{} is no result folder: it has no {}", folder.string(), kHeaderFile));
  }
  const Json json = parsed(read_file(folder / kHeaderFile));
  StoredRun run{folder};
  try {
    if (json.at("format") != 1) {
      throw InputError(fmt::format("{} is from a newer version of r2b2", folder.string()));
    }
    run.header = header_from(json);
    run.plan = to_text(json.at("plan"));
  } catch (const Json::exception&) {
    throw InputError(fmt::format("{} is damaged", (folder / kHeaderFile).string()));
  }
  const fs::path results = folder / kResultsFile;
  run.rows = split(fs::exists(results) ? read_file(results) : "", "\n");
  if (!run.rows.empty()) {
    run.rows.pop_back();  // Empty, or cut short by a crash.
  }
  for (std::size_t i = 0; i < run.rows.size(); ++i) {
    if (!parsed(run.rows[i]).is_object()) {
      throw InputError(
          fmt::format("{}:{}: this line is damaged. Delete it, and the run will redo that part.",
                      results.string(), i + 1));
    }
  }
  return run;
}

std::string header_text(const RunHeader& header, const std::string& plan) {
  Json settings = Json::object();
  for (const auto& [name, value] : header.settings) {
    settings.emplace(name, value);
  }
  Json json = {{"format", 1},
               {"command", command_of(header.kind)},
               {"settings", settings},
               {"checksums", header.checksums},
               {"versions", header.versions}};
  if (!header.about.empty()) {
    json.emplace("about", header.about);
  }
  if (header.shard) {
    json.emplace("shard", *header.shard);
  }
  json.emplace("plan", Json::parse(plan));
  return to_text(json, 2) + "\n";
}

RunHeader as_stored(const RunHeader& header) {
  return header_from(Json::parse(header_text(header, "{}")));
}

std::optional<std::string> first_difference(const RunHeader& stored, const RunHeader& wanted) {
  if (stored.kind != wanted.kind) {
    return fmt::format("it is from r2b2 {}", command_of(stored.kind));
  }
  std::map<std::string, std::string> now(wanted.settings.begin(), wanted.settings.end());
  for (const auto& [name, value] : with_implied(stored, now)) {
    if (!means_the_same(name, value, now[name])) {
      return fmt::format("{} was {} and is now {}", name, to_text(value), to_text(now[name]));
    }
  }
  for (const auto& [name, value] : stored.checksums) {
    if (!wanted.checksums.contains(name) || wanted.checksums.at(name) != value) {
      return fmt::format("the {} changed", name);
    }
  }
  if (stored.checksums.size() != wanted.checksums.size()) {
    return "it used other files";
  }
  return std::nullopt;
}

bool holds_other_files(const fs::path& folder) {
  return std::any_of(fs::directory_iterator(folder), {}, [](const fs::directory_entry& entry) {
    const std::string name = entry.path().filename();
    return !name.starts_with('.') && !name.starts_with("shard-") &&
           !(name == kResultsFile && entry.file_size() == 0);
  });
}

void throw_damaged(const fs::path& folder, const std::string& cause) {
  throw InputError(fmt::format("the results in {} are damaged: {}", folder.string(), cause));
}

}  // namespace r2b2
