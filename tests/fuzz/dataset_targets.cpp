#include <archive.h>
#include <archive_entry.h>
#include <fmt/core.h>

#include <cmath>
#include <map>
#include <numeric>

#include "data/formats/csv.hpp"
#include "data/formats/npy.hpp"
#include "data/formats/payoff_file.hpp"
#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "fuzz/targets.hpp"
#include "r2b2/dataset.hpp"
#include "r2b2/error.hpp"

namespace r2b2::fuzz {
namespace {

using std::string_literals::operator""s;

void check_image(const Image& image) {
  ensure(image.shape.size() > 0 && std::ssize(image.pixels) == image.shape.size(),
         "an image has the pixels of its shape");
  ensure(std::all_of(image.pixels.begin(), image.pixels.end(),
                     [](float value) { return value >= 0 && value <= 1; }),
         "pixels run from 0 to 1");
}

void check_dataset(const Dataset& dataset) {
  ensure(dataset.size() > 0, "a data set has images");
  const auto [lowest, highest] = std::minmax_element(dataset.labels.begin(), dataset.labels.end());
  ensure(*lowest >= 0 && *highest < std::ssize(dataset.class_names), "each label names a class");
  for (const int index : {0, dataset.size() / 2, dataset.size() - 1}) {
    const Image image = dataset.image(index);
    ensure(image.shape == dataset.shape, "each image has the data set's shape");
    check_image(image);
  }
}

void check_payoffs(const PayoffFile& file) {
  ensure(file.sizes.size() >= 2 && !file.values.empty(), "two players or more have an action");
  ensure(std::accumulate(file.sizes.begin(), file.sizes.end(), 1.0, std::multiplies<>()) ==
             static_cast<double>(file.values.size()),
         "each joint action has a payoff");
  ensure(std::all_of(file.values.begin(), file.values.end(),
                     [](double value) { return std::isfinite(value); }),
         "payoffs are finite");
}

/// Gives the bytes to each reader of a format, and refuses them if all of those do.
void read_by_any(std::string_view bytes, const std::vector<void (*)(std::string_view)>& readers) {
  if (std::count_if(readers.begin(), readers.end(),
                    [&](auto reader) { return Target{.read = reader}.accepts(bytes); }) == 0) {
    throw InputError("no reader takes these bytes");
  }
}

enum class Packing { kGzip, kStoredZip, kDeflatedZip };

std::string packed(Packing packing, const std::map<std::string, std::string>& files) {
  archive* writer = archive_write_new();
  if (packing == Packing::kGzip) {
    archive_write_set_format_raw(writer);
    archive_write_add_filter_gzip(writer);
    archive_write_set_options(writer, "!timestamp");
  } else {
    archive_write_set_format_zip(writer);
    archive_write_set_options(
        writer, packing == Packing::kStoredZip ? "compression=store" : "compression=deflate,zip64");
  }
  archive_write_set_bytes_in_last_block(writer, 1);
  std::string bytes(1U << 16U, '\0');
  std::size_t used = 0;
  archive_write_open_memory(writer, bytes.data(), bytes.size(), &used);
  for (const auto& [name, content] : files) {
    archive_entry* entry = archive_entry_new();
    archive_entry_set_pathname(entry, name.c_str());
    archive_entry_set_filetype(entry, AE_IFREG);
    archive_entry_set_size(entry, std::ssize(content));
    archive_write_header(writer, entry);
    archive_write_data(writer, content.data(), content.size());
    archive_entry_free(entry);
  }
  archive_write_free(writer);
  return bytes.substr(0, used);
}

std::string gzipped(const std::string& content) { return packed(Packing::kGzip, {{"x", content}}); }

/// The images, and then the labels.
void read_idx(std::string_view bytes) {
  const std::vector<std::string_view> files = parts_of(bytes);
  scratch_file("idx/t10k-images-idx3-ubyte", files.front());
  const std::filesystem::path labels = scratch_file("idx/t10k-labels-idx1-ubyte", files.back());
  check_dataset(load_dataset("mnist", {.data_dir = labels.parent_path()}));
}

std::vector<std::string> idx_seeds() {
  const std::string images = "\0\0\x08\x03\0\0\0\x02\0\0\0\x01\0\0\0\x02\0\xff\x33\x66"s;
  const std::string labels = "\0\0\x08\x01\0\0\0\x02\x07\x03"s;
  return {join({images, labels}, kBoundary), join({gzipped(images), gzipped(labels)}, kBoundary)};
}

void read_cifar(std::string_view bytes) {
  const std::filesystem::path batch = scratch_file("cifar/test_batch.bin", bytes);
  check_dataset(load_dataset("cifar10", {.data_dir = batch.parent_path()}));
}

std::vector<std::string> cifar_seeds() {
  const std::string record = "\x09" + std::string(3072, 'x');
  return {record, record + record, gzipped(record + record + record)};
}

void read_npy_image(std::string_view bytes) {
  // Any other start would go to OpenCV's decoders.
  if (!bytes.starts_with("\x93NUMPY")) {
    throw InputError("not a .npy file");
  }
  const Image image = read_image(scratch_file("image.npy", bytes));
  check_image(image);
  ensure(NpyImages(NpyArray::parse(to_npy(image), "x"), false).at(0) == image,
         "an image is written as it was read");
}

void read_payoffs(std::string_view bytes) {
  check_payoffs(read_payoff_file(scratch_file("payoffs", bytes)));
}

/// A .npz file, or the images and then the labels.
void read_arrays(std::string_view bytes) {
  const std::vector<std::string_view> files = parts_of(bytes);
  check_dataset(files.size() == 1 ? load_dataset(scratch_file("data.npz", bytes))
                                  : load_dataset(scratch_file("images.npy", files.front()),
                                                 {.labels = scratch_file("y.npy", files.back())}));
}

std::vector<std::string> npy_seeds() {
  const auto array = [](const char* type, const char* order, const char* shape, std::size_t size) {
    const std::string header =
        fmt::format("{{'descr': '{}', 'fortran_order': {}, 'shape': ({})}}\n", type, order, shape);
    return "\x93NUMPY\x02\0"s + static_cast<char>(header.size()) + "\0\0\0"s + header +
           std::string(size, '\1');
  };
  const std::string images = array("|u1", "False", "2, 2, 2, 3", 24);
  const std::string labels = array("|i1", "False", "2,", 2);
  return {to_npy(Image({3, 2, 2}, 0.5F)),
          array(">u2", "True", "2, 4", 16),
          array("<f2", "False", "9,", 18),
          array(">i8", "True", "2, 1, 2", 32),
          join({images, labels}, kBoundary),
          join({array("<f8", "True", "2, 4", 64), array("|b1", "False", "2, 3", 6)}, kBoundary),
          packed(Packing::kStoredZip, {{"images.npy", images}, {"labels.npy", labels}}),
          packed(Packing::kDeflatedZip, {{"x_test.npy", images}, {"y_test.npy", labels}})};
}

void read_table(std::string_view bytes) {
  const Csv csv = read_csv(scratch_file("table.csv", bytes));
  for (const CsvRow& row : csv.rows) {
    ensure(!row.cells.empty() && !row.cells.back().empty(), "a row ends with its last text");
  }
  const std::string& cell = csv.rows.back().cells.back();
  const Csv again = parse_csv("sep=,\nx," + csv_cell(cell), "x");
  const std::string& written = again.rows.front().cells.back();
  ensure(written == cell || written == "'" + cell, "a cell is written as it was read");
  ensure(written.find_first_of("=+-@") != 0 || parse_number(written),
         "no written cell is a formula");
}

void read_list_as(const char* name, std::string_view bytes) {
  static const std::filesystem::path folder = [] {
    const std::string image = to_npy(Image({1, 2, 2}));
    scratch_file("list/b/caf\xc3\xa9.npy", image);
    return scratch_file("list/a.npy", image).parent_path();
  }();
  check_dataset(load_dataset(scratch_file(folder / name, bytes)));
}

void read_image_list(std::string_view bytes) { read_list_as("labels.csv", bytes); }
void read_json_list(std::string_view bytes) { read_list_as("labels.jsonl", bytes); }

std::vector<std::string> csv_seeds() {
  return {"0.5,1\n-2,0.25\n",
          "\357\273\2770,5;1\r\n\r\n\342\210\2222;\"0,25\"\r\n",
          "My game\n# by hand\n,left,right\nup,0.5,1\ndown,-2,1e-3",
          ",0,1\n0,0.5,1\n1,-2,0.25\n",
          "sep=\t\n\t0.5\t1\n\t-2\t0.25\n",
          "\xff\xfe\x31\0|\0\x32\0\r\0\n\0"s,
          "a.npy,0\nb/caf\xc3\xa9.npy,12\n",
          "id,kind\na,ant\nb/caf\xc3\xa9,bee\n",
          "{\"file_name\": \"a.npy\", \"label\": [1], \"box\": {\"x\": null}}\n",
          "id;Label;path\n1;\"a \"\"cat\"\"\";a.npy\n2;=dog;b\\cafe\xcc\x81.npy\n"};
}

}  // namespace

Target idx_target() { return {"idx", read_idx, idx_seeds}; }
Target cifar_target() { return {"cifar", read_cifar, cifar_seeds}; }

Target npy_target() {
  return {"npy",
          [](std::string_view bytes) {
            read_by_any(bytes, {read_npy_image, read_payoffs, read_arrays});
          },
          npy_seeds};
}

Target csv_target() {
  return {"csv",
          [](std::string_view bytes) {
            read_by_any(bytes, {read_table, read_payoffs, read_image_list, read_json_list});
          },
          csv_seeds};
}

}  // namespace r2b2::fuzz
