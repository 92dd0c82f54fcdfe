#include <fmt/core.h>

#include <CLI/App.hpp>
#include <CLI/Config.hpp>
#include <CLI/Formatter.hpp>
#include <map>

#include "cli/command.hpp"
#include "cli/help.hpp"
#include "cli/platform.hpp"
#include "data/datasets/catalog.hpp"
#include "data/support/yaml_settings.hpp"
#include "r2b2/gp/vector_math.hpp"
#include "reproduce/experiments.hpp"
#include "runs/version.hpp"

namespace r2b2 {
namespace {

void add_flag(CLI::App& app, const Setting& setting, std::vector<std::string>& texts) {
  if (setting.kind == Setting::Kind::kSwitch) {
    app.add_flag(fmt::format("--{0}{{true}},--no-{0}{{false}}", setting.name), texts);
  } else {
    app.add_option("--" + setting.name, texts)->allow_extra_args(false)->expected(1)->take_all();
  }
}

std::vector<std::string> experiment_names() {
  std::vector<std::string> names = names_of(read_experiments(shipped_folder() / "experiments"));
  names.emplace_back("all");
  return names;
}

/// A command that takes one of a few words.
CommandEntry with_choices(CommandEntry entry, const std::vector<std::string>& words) {
  entry.arguments = join(words, "|");
  entry.choices = [words] { return words; };
  return entry;
}

/// Reads any settings file among the words, and returns the other words.
std::vector<std::string> take_arguments(const CommandEntry& entry,
                                        const std::vector<std::string>& words, Settings& settings) {
  std::vector<std::string> arguments;
  bool has_file = false;
  for (const std::string& word : words) {
    if (word == "--") {
      continue;
    }
    if (word.starts_with('-') && !std::filesystem::exists(word)) {
      const std::string name =
          word.substr(0, word.find('=')).substr(std::min(word.find_first_not_of('-'), word.size()));
      throw InputError(fmt::format("unknown flag '{}'. Did you mean --{}?", printable(word),
                                   nearest_name(name, names_of(settings.all()))));
    }
    if (!entry.arguments.empty() && !lowercase(word).ends_with(".yaml") &&
        !lowercase(word).ends_with(".yml")) {
      arguments.push_back(word);
    } else if (lowercase(word).ends_with(".onnx") || lowercase(word).ends_with(".pt")) {
      throw InputError(
          fmt::format("'{}' is no settings file. Did you mean --model?", printable(word)));
    } else if (std::exchange(has_file, true)) {
      throw InputError(fmt::format(
          "'{}' is one word too many. Give one settings file, and join lists with commas.",
          printable(word)));
    } else {
      read_yaml_file(word, settings);
    }
  }
  return arguments;
}

}  // namespace

const std::vector<CommandEntry>& command_table() {
  static const std::vector<CommandEntry> table = {
      {"audit", "Find how robust a model is, against every attacker, in five minutes",
       audit_command},
      {"fit", "Fit a defender to a model, in ten minutes and with no training", fit_command},
      {"evaluate", "Run chosen attacks against chosen defenses, on a fixed sample",
       evaluate_command},
      {"serve", "Serve a model behind a defense, over the Open Inference Protocol", serve_command},
      {"play", "Play the paper's repeated games", play_command},
      {"predict", "Classify image files", predict_command, "IMAGE..."},
      {"inspect", "Show how a model wants its input, and what it returns", inspect_command,
       "MODEL"},
      {"export", "Write a PyTorch model as a folder that --model takes", export_command, "MODEL"},
      with_choices({"train", "Train a classifier, a VAE or a defender file", train_command},
                   {"classifier", "vae", "defender", "purifier"}),
      with_choices({"fetch", "Download a data set", fetch_command}, names_of(known_datasets())),
      {"reproduce", "Run the paper's experiments, and judge its claims", reproduce_command,
       "[NAME...|all]", experiment_names},
      {"report", "Rebuild a report, merge shards, or set several runs side by side", report_command,
       "DIR..."},
      with_choices({"completion", "Print the script that completes commands and flags in a shell",
                    completion_command},
                   {"bash", "zsh", "fish"})};
  return table;
}

const std::string& Invocation::only_argument(const std::string& what) const {
  if (arguments.size() != 1) {
    throw InputError(fmt::format("expected {}, but got {}", what,
                                 arguments.empty() ? "nothing" : printable(join(arguments, " "))));
  }
  return arguments.front();
}

int run_command(const std::string& name, std::vector<std::string> words, bool quiet) {
  const CommandEntry& entry = find_row(command_table(), name, "command");
  const std::unique_ptr<Command> command = entry.make();
  Settings settings;
  bool json = false;
  command->describe(settings);
  settings.add("json", json, "Print one JSON document on standard output, and nothing else")
      .incidental();

  CLI::App app;
  app.allow_extras()->set_help_all_flag("--help-all");
  std::map<std::string, std::vector<std::string>> flags;
  for (const Setting& setting : settings.all()) {
    add_flag(app, setting, flags[setting.name]);
  }
  try {
    std::reverse(words.begin(), words.end());  // CLI11 takes them from the back.
    app.parse(words);
  } catch (const CLI::CallForHelp&) {
    fmt::print("{}", help_for(entry, *command, settings, HelpLength::kShort));
    return 0;
  } catch (const CLI::CallForAllHelp&) {
    fmt::print("{}", help_for(entry, *command, settings, HelpLength::kFull));
    return 0;
  } catch (const CLI::ParseError& error) {
    throw InputError(fmt::format("{}. See r2b2 {} --help.", printable(error.what()), entry.name));
  }

  std::vector<std::string> arguments = command->is_missing()
                                           ? std::vector<std::string>()
                                           : take_arguments(entry, app.remaining(), settings);
  for (const auto& [flag, texts] : flags) {
    if (!texts.empty()) {
      // A list grows with each use of its flag. For any other flag the last use stands.
      const bool is_list = find_row(settings.all(), flag, "flag").kind == Setting::Kind::kList;
      settings.set(flag, is_list ? join(texts, ",") : texts.back());
    }
  }
  // Threads of BLAS would fight with those of --jobs over the cores.
  set_blas_threads(1);
  Console console(quiet  ? Console::Output::kNothing
                  : json ? Console::Output::kJson
                         : Console::Output::kText);
  return command->run({settings, std::move(arguments), console, command_platform()});
}

int run_command_line(std::vector<std::string> words) {
  if (words.empty()) {
    fmt::print(stderr, "{}", overview());
    return 2;
  }
  const std::string first = words.front();
  words.erase(words.begin());
  if (first == "--help" || first == "-h" || first == "--help-all" || first == "help") {
    fmt::print("{}", overview());
    return 0;
  }
  if (first == "--version") {
    std::vector<std::string> runtimes;
    for (const auto& [key, number] : command_platform().versions) {
      runtimes.insert(runtimes.begin(),
                      (key == "libtorch" ? "LibTorch " : "ONNX Runtime ") + number);
    }
    fmt::print("r2b2 {} ({})\n", version(), runtimes.empty() ? "no runtime" : join(runtimes, ", "));
    return 0;
  }
  return run_command(first, std::move(words), false);
}

}  // namespace r2b2
