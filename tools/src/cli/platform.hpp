#pragma once

#include <filesystem>
#include <memory>

#include "cli/command.hpp"
#include "inputs/context.hpp"

// What the commands need of their front end. The program and the Python package each define it.
namespace r2b2 {

/// Where the shipped models and experiments are.
std::filesystem::path shipped_folder();

/// The runtimes that the command has, set to one thread each, and its folders.
Platform command_platform();

std::unique_ptr<Command> train_command();

}  // namespace r2b2
