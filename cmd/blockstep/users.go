package main

import (
	"github.com/spf13/cobra"

	"github.com/blockstep/blockstep/internal/control/users"
)

func usersCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use: "users", GroupID: groupCluster, Short: "Keep the file of a cluster's users",
		Long: `Keep the file that a server's --users-file names. It holds a name, a role and the
hash of a token for each user. A running server follows its changes.`,
		Example: "blockstep users add operator --role admin --users-file users.txt",
	}
	cmd.AddCommand(usersAdd(), usersRemove(), usersList())
	return cmd
}

// onUsersFile gives cmd --users-file and --json.
func onUsersFile(cmd *cobra.Command, run func(out *output, path string, args []string) error) *cobra.Command {
	path, out := cmd.Flags().String("users-file", "", "the `file` of users"), bindOutput(cmd)
	envTwins(cmd.Flags(), "users-file")
	cmd.RunE = func(_ *cobra.Command, args []string) error {
		if *path == "" {
			return usagef("--users-file is needed: the file that the server reads")
		}
		return run(out, *path, args)
	}
	return cmd
}

func usersAdd() *cobra.Command {
	cmd := &cobra.Command{
		Use: "add NAME", Short: "Add a user and print their token, once", Args: positional("NAME"),
		Long: `Add a user and print their token, which is kept nowhere. A user sees and changes
their own jobs and data, a viewer reads everything, and an admin may do all.`,
		Example: "blockstep users add analyst --role user --users-file users.txt > analyst.token",
	}
	role := cmd.Flags().String("role", string(users.Regular), "the `role`: viewer, user or admin")
	return onUsersFile(cmd, func(out *output, path string, args []string) error {
		user := users.User{Name: args[0], Role: users.Role(*role)}
		token, err := users.Add(path, user)
		if err != nil {
			return err
		} else if !out.json {
			return out.linef("%s", token)
		}
		return out.show(struct {
			users.User
			Token string `json:"token"`
		}{user, token}, nil)
	})
}

func usersRemove() *cobra.Command {
	cmd := &cobra.Command{
		Use: "remove NAME", Aliases: []string{"rm"}, Short: "Remove a user, whose token then stops working",
		Long: `Remove a user, whose token then stops working. Their jobs and data stay, and
belong to whoever is given the name next.`,
		Args:    positional("NAME"),
		Example: "blockstep users add guest --users-file users.txt\nblockstep users remove guest --users-file users.txt",
	}
	return onUsersFile(cmd, func(out *output, path string, args []string) error {
		if err := users.Remove(path, args[0]); err != nil {
			return err
		}
		return out.show(struct {
			Removed string `json:"removed"`
		}{args[0]}, [][]string{{args[0] + " removed"}})
	})
}

func usersList() *cobra.Command {
	cmd := &cobra.Command{
		Use: "list", Aliases: []string{"ls"}, Short: "List the users and their roles", Args: positional(),
		Example: "blockstep users add auditor --role viewer --users-file users.txt\n" +
			"blockstep users list --users-file users.txt",
	}
	return onUsersFile(cmd, func(out *output, path string, _ []string) error {
		listed, err := users.List(path)
		if err != nil {
			return err
		}
		rows := [][]string{{"NAME", "ROLE"}}
		for _, user := range listed {
			rows = append(rows, []string{user.Name, string(user.Role)})
		}
		return out.show(struct {
			Users []users.User `json:"users"`
		}{listed}, rows)
	})
}
