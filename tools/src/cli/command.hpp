#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "cli/console.hpp"
#include "data/support/settings.hpp"
#include "inputs/context.hpp"

namespace r2b2 {

/// What a command is run with, beside its own fields.
struct Invocation {
  Settings& settings;
  /// The words that are neither flags nor a settings file.
  std::vector<std::string> arguments;
  Console& console;
  const Platform& platform;

  /// For a request that only loads. It shows messages.
  [[nodiscard]] Context context() const { return {platform, settings, console.messages()}; }
  /// For long work. It also shows progress, and from now on a signal asks the work to stop.
  [[nodiscard]] Context working_context() const { return {platform, settings, console.monitor()}; }
  /// Throws InputError unless there is one argument, which it returns.
  [[nodiscard]] const std::string& only_argument(const std::string& what) const;
};

class Command {
 public:
  virtual ~Command() = default;
  virtual void describe(Settings& settings) = 0;
  /// Shown at the end of --help.
  [[nodiscard]] virtual std::string examples() const = 0;
  /// What --help-all shows beside the flags.
  [[nodiscard]] virtual std::string details() const { return ""; }
  /// True for a stub that only says where to get the real command, whatever flags it is given.
  [[nodiscard]] virtual bool is_missing() const { return false; }
  /// Returns the exit status.
  virtual int run(const Invocation& call) = 0;
};

std::unique_ptr<Command> play_command();
std::unique_ptr<Command> audit_command();
std::unique_ptr<Command> fit_command();
std::unique_ptr<Command> evaluate_command();
std::unique_ptr<Command> serve_command();
std::unique_ptr<Command> predict_command();
std::unique_ptr<Command> inspect_command();
std::unique_ptr<Command> export_command();
std::unique_ptr<Command> fetch_command();
std::unique_ptr<Command> report_command();
std::unique_ptr<Command> reproduce_command();
std::unique_ptr<Command> completion_command();

/// For a front end without LibTorch.
std::unique_ptr<Command> missing_train_command();

struct CommandEntry {
  std::string name;
  std::string summary;
  std::unique_ptr<Command> (*make)();
  /// Its positional arguments as --help shows them. Empty if it takes only a settings file.
  std::string arguments;
  /// The valid positional arguments, if they are a short fixed list.
  std::function<std::vector<std::string>()> choices;
};

const std::vector<CommandEntry>& command_table();

/// Runs a command on the words after its name. A `quiet` one shows progress, but prints no result.
int run_command(const std::string& name, std::vector<std::string> words, bool quiet);

/// Parses the words after the program's name, runs the command, and returns its exit status.
int run_command_line(std::vector<std::string> words);

/// `run_command_line` as a process's entry point: it also tunes the allocator and prints errors.
int run_program(std::vector<std::string> words);

}  // namespace r2b2
