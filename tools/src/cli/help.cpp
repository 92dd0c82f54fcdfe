#include "cli/help.hpp"

#include <fmt/core.h>

namespace r2b2 {
namespace {

constexpr std::size_t kHelpWidth = 100;
constexpr std::size_t kFlagWidth = 24;

std::string flag_help(const Setting& setting) {
  std::string line = setting.kind == Setting::Kind::kSwitch
                         ? "  --[no-]" + setting.name
                         : fmt::format("  --{} {}", setting.name,
                                       setting.kind == Setting::Kind::kList ? "A,B"
                                       : setting.is_path                    ? "PATH"
                                                                            : "VALUE");
  line.resize(std::max(line.size() + 1, kFlagWidth - 1), ' ');
  const std::string value = join(setting.show(), ",");
  const bool shows_default = !value.empty() && value != "false";
  std::string text;
  for (const std::string& word :
       split(setting.help + (shows_default ? " [" + value + "]" : ""), " ")) {
    if (line.size() + 1 + word.size() > kHelpWidth) {
      text += std::exchange(line, std::string(kFlagWidth - 1, ' ')) + "\n";
    }
    line += " " + word;
  }
  return text + line + "\n";
}

}  // namespace

std::string overview() {
  std::string text =
      "R2-B2 tests and hardens image classifiers against adversarial examples.\n\n"
      "Usage: r2b2 COMMAND [settings.yaml] [flags]\n\n";
  for (const CommandEntry& entry : command_table()) {
    text += fmt::format("  {:<12}{}\n", entry.name, entry.summary);
  }
  return text +
         "\nr2b2 COMMAND --help lists its main flags, and --help-all every one. Each is also a "
         "YAML "
         "key.\n\n"
         "Example:\n  r2b2 audit --dataset fashion-mnist --minutes 0.5\n";
}

std::string help_for(const CommandEntry& entry, const Command& command, const Settings& settings,
                     HelpLength length) {
  constexpr std::size_t kFlagsOnOneScreen = 10;
  const bool whole = length == HelpLength::kFull || settings.all().size() <= kFlagsOnOneScreen;
  std::string text =
      fmt::format("{}\nUsage: r2b2 {} {}{}[settings.yaml] [flags]\n\n", entry.summary, entry.name,
                  entry.arguments, entry.arguments.empty() ? "" : " ");
  int hidden = 0;
  for (const Setting& setting : settings.all()) {
    if (whole || setting.is_common) {
      text += flag_help(setting);
    } else {
      ++hidden;
    }
  }
  if (!whole) {
    text += fmt::format("  {:<{}}Show {} more\n", "--help-all", kFlagWidth - 2, hidden);
  }
  return fmt::format("{}\n{}{}\n", text, whole ? command.details() : "", command.examples());
}

}  // namespace r2b2
