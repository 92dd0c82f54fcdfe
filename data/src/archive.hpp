#pragma once

#include <filesystem>
#include <functional>
#include <map>
#include <string>

namespace r2b2 {

/// The wanted files of a zip or tar archive, by their names without folders. They may hold up to
/// `kMaxFileBytes`.
std::map<std::string, std::string> read_archive(
    const std::filesystem::path& path, const std::function<bool(const std::string& name)>& wanted);

}  // namespace r2b2
