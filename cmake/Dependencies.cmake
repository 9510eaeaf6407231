# Each library comes from the system if it is there, and otherwise from a pinned tag. Most are
# used as headers alone, so the installed library does not depend on them.
include(FetchContent)

# FetchContent fails with pages of errors, so the way out is said first, in one line.
function(freemessage_require_reach name repository)
  string(TOUPPER ${name} upper)
  if(FETCHCONTENT_SOURCE_DIR_${upper} OR EXISTS ${FETCHCONTENT_BASE_DIR}/${name}-src/.git)
    return()
  endif()
  execute_process(COMMAND ${CMAKE_COMMAND} -E env GIT_TERMINAL_PROMPT=0
                          git ls-remote https://${repository}.git HEAD
                  RESULT_VARIABLE failure OUTPUT_QUIET ERROR_QUIET TIMEOUT 30)
  if(NOT failure EQUAL 0)
    # The leading space keeps CMake from wrapping the line.
    message(FATAL_ERROR " ${name} is not installed, and git cannot fetch it. On Debian or Ubuntu, run: "
      "sudo apt install libcli11-dev libeigen3-dev libfmt-dev libtomlplusplus-dev libxxhash-dev nlohmann-json3-dev")
  endif()
endfunction()

function(freemessage_headers name header repository tag subdirectory)
  find_path(${name}_INCLUDE_DIR ${header} PATH_SUFFIXES ${name})
  set(directory ${${name}_INCLUDE_DIR})
  if(NOT directory)
    freemessage_require_reach(${name} ${repository})
    FetchContent_Declare(${name} GIT_REPOSITORY https://${repository}.git
                         GIT_TAG ${tag} GIT_SHALLOW TRUE SOURCE_SUBDIR headers-only)
    FetchContent_MakeAvailable(${name})
    set(directory ${${name}_SOURCE_DIR}/${subdirectory})
  endif()
  target_include_directories(freemessage_third_party SYSTEM INTERFACE ${directory})
endfunction()

add_library(freemessage_third_party INTERFACE)
freemessage_headers(cli11 CLI/CLI.hpp github.com/CLIUtils/CLI11 v2.1.2 include)
freemessage_headers(eigen3 Eigen/Core gitlab.com/libeigen/eigen 3.4.0 .)
freemessage_headers(json nlohmann/json.hpp github.com/nlohmann/json v3.11.2 include)
freemessage_headers(tomlplusplus toml++/toml.h github.com/marzer/tomlplusplus v3.3.0 include)
freemessage_headers(xxhash xxhash.h github.com/Cyan4973/xxHash v0.8.1 .)

find_package(fmt 8 QUIET)
if(NOT fmt_FOUND)
  if(NOT SKBUILD)
    set(FMT_INSTALL ON CACHE BOOL "")
  endif()
  freemessage_require_reach(fmt github.com/fmtlib/fmt)
  FetchContent_Declare(fmt GIT_REPOSITORY https://github.com/fmtlib/fmt.git GIT_TAG 9.1.0 GIT_SHALLOW TRUE)
  FetchContent_MakeAvailable(fmt)
endif()
# A wheel may lean only on the libraries that every manylinux system has, which include zlib and Expat.
set(freemessage_fmt fmt::fmt)
set(minizip_names minizip)
if(SKBUILD)
  set(freemessage_fmt fmt::fmt-header-only)
  set(minizip_names libminizip.a)
  add_link_options(LINKER:--exclude-libs,ALL)
endif()
target_link_libraries(freemessage_third_party INTERFACE ${freemessage_fmt})

# zlib, its minizip and Expat read .gz, .zip and .xlsx. A build without them says so of such files.
find_package(ZLIB QUIET)
find_package(EXPAT QUIET)
find_path(minizip_INCLUDE_DIR minizip/unzip.h)
find_library(minizip_LIBRARY ${minizip_names})
set(freemessage_with_archives OFF)
if(ZLIB_FOUND AND EXPAT_FOUND AND minizip_INCLUDE_DIR AND minizip_LIBRARY)
  set(freemessage_with_archives ON)
  set(freemessage_archive_libraries ${minizip_LIBRARY} ${ZLIB_LIBRARIES} ${EXPAT_LIBRARIES})
  target_include_directories(freemessage_third_party SYSTEM INTERFACE
    ${minizip_INCLUDE_DIR} ${ZLIB_INCLUDE_DIRS} ${EXPAT_INCLUDE_DIRS})
  target_link_libraries(freemessage_third_party INTERFACE ${freemessage_archive_libraries})
endif()

find_package(Threads REQUIRED)

# The CUDA back end needs no toolkit to build. Its tests do, and a toolkit that is found is also
# where the program looks for NVRTC.
set(freemessage_with_cuda OFF)
if(FREEMESSAGE_CUDA)
  set(freemessage_with_cuda ON)
  if(NOT SKBUILD)
    find_package(CUDAToolkit 12 QUIET)
  endif()
endif()

set(freemessage_with_mpi OFF)
if(FREEMESSAGE_MPI)
  set(MPI_CXX_SKIP_MPICXX ON)
  find_package(MPI QUIET COMPONENTS CXX)
  set(freemessage_with_mpi ${MPI_CXX_FOUND})
  if(NOT MPI_CXX_FOUND AND NOT FREEMESSAGE_MPI STREQUAL "AUTO")
    message(FATAL_ERROR "FREEMESSAGE_MPI is on, but MPI was not found")
  endif()
endif()
message(STATUS "freemessage: CUDA ${freemessage_with_cuda}, MPI ${freemessage_with_mpi}, archives ${freemessage_with_archives}")
